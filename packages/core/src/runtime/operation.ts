import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { Host, Pipeline, Subject } from '../pipeline/pipeline.js';
import type { Fault } from '../policies/fault/fault.js';
import type { Surroundings } from '../policies/policy.js';
import type { OperationStats } from '../telemetry/stats.js';
import { assemble, type Placement } from './assemble.js';
import type { Configuration } from './configuration.js';
import type { OperationDescription } from './description.js';
import { ORDER, policyNamed, type PolicyName } from './order.js';
import { completeSettings, mergeLayers, type Layer, type Settings } from './settings.js';
import { Target } from './targets.js';
import { assembleWoven } from './woven-pipelines.js';

/** What an operation needs of its application. */
export interface OperationHost extends Host, Surroundings {
  readonly configuration: Configuration;
  readonly enabled: boolean;
  readonly faults: ReadonlyMap<Fault, unknown>;
  statsFor(className: string, methodName: string): OperationStats;
}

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
}

/** `heldBack` is given the policies that were on, and that apply only when set on the method itself. */
function merge(spec: OperationSpec, configuration: Configuration, heldBack: PolicyName[] = []): Layer {
  const { policyName, woven, classLayers = [], layer, onlyIfOwn = [], isMethod } = spec;
  const name = `${spec.className}.${spec.methodName}`;
  const named = policyName === undefined ? undefined : configuration.policy(policyName, name);
  const overrides = configuration.exactly(name);
  const merged = mergeLayers([
    // What is woven ranks below all that is written on the class, its named policy included.
    ...(woven?.givesPolicyName ? [named, woven.layer] : [woven?.layer, named]),
    ...classLayers,
    layer,
    ...configuration.forMethodsLike({ name, isMethod }),
    ...configuration.forPolicy(policyName),
    ...overrides,
  ]);
  for (const policy of onlyIfOwn) {
    if (mergeLayers([layer, ...overrides])[policy]) continue;
    if (merged[policy]) heldBack.push(policy);
    merged[policy] = false;
  }
  return merged;
}

/** The settings that a configuration gives an operation. It changes nothing, and throws if they are wrong. */
export function resolveSettings(spec: OperationSpec, configuration: Configuration): Settings {
  const name = `${spec.className}.${spec.methodName}`;
  const settings = completeSettings(merge(spec, configuration), configuration.defaults, name);
  const handler = settings.fallback?.handler;
  if (typeof handler === 'string' && typeof Reflect.get(spec.owner ?? {}, handler) !== 'function') {
    throw new TimeboxConfigError(
      `${name}: the fallback ${quote(handler)} is not a method of ${spec.className}`,
    );
  }
  return shareState(settings, spec, configuration);
}

/** The layers of the named policy that an operation uses. */
function namedLayers(
  { policyName }: Pick<OperationSpec, 'policyName'>,
  configuration: Configuration,
): (Layer | undefined)[] {
  return policyName === undefined
    ? []
    : [configuration.policies.get(policyName), ...configuration.forPolicy(policyName)];
}

/** State is shared under the name of the policy that turned it on, unless the settings give another. */
export function shareState(
  settings: Settings,
  spec: Pick<OperationSpec, 'policyName' | 'stateName'>,
  configuration: Configuration,
): Settings {
  const { policyName, stateName } = spec;
  if (policyName === undefined && stateName === undefined) return settings;
  const named = namedLayers(spec, configuration);
  const shared = Object.entries<object>(settings).map(([key, own]) => {
    const name = named.some((layer) => layer?.[key as PolicyName]) ? policyName : stateName;
    return [key, name === undefined ? own : (policyNamed(key as PolicyName).share?.(own, name) ?? own)];
  });
  return Object.fromEntries(shared) as Settings;
}

/**
 * The level of each policy. None is further in than where it is written, and none is further in than a policy
 * that comes after it in the order.
 */
function place(spec: OperationSpec, settings: Settings, configuration: Configuration): Placement {
  const { levels = [] } = spec;
  const named = namedLayers(spec, configuration);
  const placed = new Map<PolicyName, number>();
  let level = Math.max(
    levels.findLastIndex(({ isInsideAll }) => isInsideAll),
    0,
  );
  for (const name of levels.length > 1 ? ORDER.toReversed() : []) {
    const isNamed = named.some((layer) => layer?.[name]);
    const written = levels.findLastIndex(({ layer, usesPolicy }) => layer[name] || (usesPolicy && isNamed));
    if (settings[name]) placed.set(name, (level = Math.max(level, written)));
  }
  return { levels: Math.max(levels.length, 1), levelOf: (name) => placed.get(name) ?? 0 };
}

/** One method of one class in one application: its pipelines and its counts. */
export class Operation {
  /** `Class.method`. */
  readonly name: string;
  readonly inline: boolean;
  readonly stats: OperationStats;
  /** As its decorators and the configuration have them, and as they are in force. */
  declared!: Settings;
  settings!: Settings;
  /** It has nothing for a call to do. */
  isBare = false;
  /** One for each level, innermost first. */
  private pipelines!: readonly Pipeline[];
  /** The same for an Observable that comes from a Subject. Empty if no policy applies to that. */
  pipelinesForSubjects: readonly Pipeline[] = [];
  /** The outermost, which counts the calls. */
  pipeline!: Pipeline;
  /** Whether a timeout is set or turned off for it, so that a request's global limit does not apply. */
  decidesTimeout = false;
  /** The policies that its class or named policy has, and that are off here. */
  heldBack: PolicyName[] = [];

  constructor(
    readonly host: OperationHost,
    readonly spec: OperationSpec,
  ) {
    this.name = `${spec.className}.${spec.methodName}`;
    this.inline = spec.inline === true;
    const settings = resolveSettings(spec, host.configuration);
    this.stats = host.statsFor(spec.className, spec.methodName);
    this.adopt(settings);
  }

  /** Leads to the present pipeline of a level. */
  level(index: number): { readonly pipeline: Pipeline } {
    const read = (): Pipeline => this.pipelines[index];
    return {
      get pipeline(): Pipeline {
        return read();
      },
    };
  }

  /** Calls that begin from now on get these settings. */
  adopt(declared: Settings): void {
    const { spec, host, name } = this;
    const { policyName, isMethod } = spec;
    const isOn = host.enabled || spec.alwaysOn;
    const settings = isOn ? declared : { ...(declared.fallback && { fallback: declared.fallback }) };
    // Unused, but the application's code may ask for its breakers by name.
    if (!isOn) assemble(this, declared);
    const faults = [...host.faults.keys()].filter(({ target }) =>
      new Target(target).reaches({ name, policyName, isMethod }),
    );
    this.decidesTimeout = merge(spec, host.configuration, (this.heldBack = [])).timeout !== undefined;
    const kept = spec.forSubjects && merge({ ...spec, ...spec.forSubjects }, host.configuration);
    [this.pipelines, this.pipelinesForSubjects] = assembleWoven(
      { declared, settings, woven: spec.woven?.layer, forSubjects: kept, hasFaults: faults.length > 0 },
      (on) => assemble(this, on, place(spec, on, host.configuration), faults),
    );
    this.pipeline = this.pipelines[this.pipelines.length - 1];
    this.declared = declared;
    this.settings = settings;
    this.isBare = spec.onlyAspects === true && Object.keys(settings).length + faults.length === 0;
    this.stats.isBare = this.isBare;
  }
}
