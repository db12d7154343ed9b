import type { Subject } from '../pipeline/pipeline.js';
import type { OperationDescription } from './description.js';
import type { FallbackSpec } from './fallback-methods.js';
import type { Layer } from './settings.js';

/** What is written at one level of a method. */
export interface LevelSpec {
  readonly layer: Layer;
  readonly usesPolicy: boolean;
  /** Something at this level must be inside every policy. */
  readonly isInsideAll?: boolean;
}

/** What is declared about a method, and what the framework knows of it. */
export interface OperationSpec extends Subject {
  /** The named policy that it uses. */
  readonly policyName?: string | undefined;
  /** The name under which its state is shared, where no policy gives one. */
  readonly stateName?: string | undefined;
  /** It is a method of a class, which a key with a `*` can reach. */
  readonly isMethod?: boolean;
  /** It is a handler to which `requestTimeout` applies. */
  readonly isRoute?: boolean;
  /** It is decorated with aspects alone, so it needs a call only if an override or a fault gives it a stage. */
  readonly onlyAspects?: boolean;
  /** It is machinery, such as an executor, that stays on where a test turns the policies off. */
  readonly alwaysOn?: boolean;
  /** From the rules of `weave`. */
  readonly woven?: { readonly layer: Layer; readonly givesPolicyName: boolean } | undefined;
  /** What replaces these two for an Observable that comes from a Subject, where some rules do not apply to that. */
  readonly forSubjects?: Pick<OperationSpec, 'policyName' | 'woven'> | undefined;
  /** What `describe()` shows beside its policies. */
  readonly notes?: Pick<OperationDescription, 'aspects' | 'woven'>;
  /** From its class and the classes above, base first. */
  readonly classLayers?: readonly Layer[];
  /** From the method itself. */
  readonly layer?: Layer | undefined;
  /** Where other people's wrappers stand between its decorators: what is written at each level, innermost first. */
  readonly levels?: readonly LevelSpec[] | undefined;
  /** Policies that apply only when set on the method itself: retry on a POST handler, say. */
  readonly onlyIfOwn?: readonly (keyof Layer)[];
  /** Its options come with each call, so it has no one limit to report. */
  readonly inline?: boolean;
  /** The object on which a fallback's method name is looked up. */
  readonly owner?: object | undefined;
  /** For a method of a class, which the settings may make the fallback of another. */
  readonly asFallback?: FallbackSpec | undefined;
}
