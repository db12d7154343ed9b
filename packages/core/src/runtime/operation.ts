import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { Host, Pipeline, Subject } from '../pipeline/pipeline.js';
import type { Surroundings } from '../policies/policy.js';
import type { OperationStats } from '../telemetry/stats.js';
import { assemble, type Placement } from './assemble.js';
import type { Configuration } from './configuration.js';
import { ORDER, policyNamed, type PolicyName } from './order.js';
import { completeSettings, mergeLayers, type Layer, type Settings } from './settings.js';

/** What an operation needs of its application. */
export interface OperationHost extends Host, Surroundings {
  readonly configuration: Configuration;
  statsFor(className: string, methodName: string): OperationStats;
}

/** What is declared about a method, and what the framework knows of it. */
export interface OperationSpec extends Subject {
  /** The named policy that it uses. */
  readonly policyName?: string | undefined;
  /** The name under which its state is shared, where no policy gives one. */
  readonly stateName?: string | undefined;
  /** From its class and the classes above, base first. */
  readonly classLayers?: readonly Layer[];
  /** From the method itself. */
  readonly layer?: Layer | undefined;
  /** Where other people's wrappers stand between its decorators: what is written at each level, innermost first. */
  readonly levels?: readonly { readonly layer: Layer; readonly usesPolicy: boolean }[] | undefined;
  /** Policies that apply only when set on the method itself: retry on a POST handler, say. */
  readonly onlyIfOwn?: readonly (keyof Layer)[];
  /** Its options come with each call, so it has no one limit to report. */
  readonly inline?: boolean;
  /** The object on which a fallback's method name is looked up. */
  readonly owner?: object | undefined;
}

function merge(spec: OperationSpec, configuration: Configuration): Layer {
  const { policyName, classLayers = [], layer, onlyIfOwn = [] } = spec;
  const name = `${spec.className}.${spec.methodName}`;
  const named = policyName === undefined ? undefined : configuration.policy(policyName, name);
  const namedOverrides = policyName === undefined ? [] : configuration.overridesFor(policyName);
  const overrides = configuration.overridesFor(name);
  const merged = mergeLayers([named, ...classLayers, layer, ...namedOverrides, ...overrides]);
  for (const policy of onlyIfOwn) if (!mergeLayers([layer, ...overrides])[policy]) merged[policy] = false;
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
    : [configuration.policies.get(policyName), ...configuration.overridesFor(policyName)];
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
  let level = 0;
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
  settings!: Settings;
  /** One for each level, innermost first. */
  private pipelines!: readonly Pipeline[];
  /** The outermost, which counts the calls. */
  pipeline!: Pipeline;
  /** Whether a timeout is set or turned off for it, so that a request's global limit does not apply. */
  decidesTimeout = false;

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
  adopt(settings: Settings): void {
    const { spec, host } = this;
    this.decidesTimeout = merge(spec, host.configuration).timeout !== undefined;
    this.pipelines = assemble(this, settings, place(spec, settings, host.configuration));
    this.pipeline = this.pipelines[this.pipelines.length - 1];
    this.settings = settings;
  }
}
