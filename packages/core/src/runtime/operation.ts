import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { Configuration } from './configuration.js';
import type { Runtime } from './runtime.js';
import { zeroRetryStops, type OperationStats } from '../telemetry/stats.js';
import { POLICIES, type PolicyName } from './order.js';
import { Pipeline } from '../pipeline/pipeline.js';
import type { Policy } from '../pipeline/policy.js';
import { completeSettings, mergeLayers, type Layer, type Settings } from './settings.js';

/** What is declared about a method, and what the framework knows of it. */
export interface OperationSpec {
  readonly className: string;
  readonly methodName: string;
  /** The named policy that it uses. */
  readonly policyName?: string | undefined;
  /** The name under which its state is shared, where no policy gives one. */
  readonly stateName?: string | undefined;
  /** From its class and the classes above, base first. */
  readonly classLayers?: readonly Layer[];
  /** From the method itself. */
  readonly layer?: Layer | undefined;
  /** Policies that apply only when set on the method itself: retry on a POST handler, say. */
  readonly onlyIfOwn?: readonly (keyof Layer)[];
  /** Its options come with each call, so it has no one limit to report. */
  readonly inline?: boolean;
  /** The object on which a fallback's method name is looked up. */
  readonly owner?: object | undefined;
  /** Whether a call with these arguments has begun to answer, so that it must not be repeated. */
  hasResponded?(args: unknown[]): boolean;
  /** Releases a result that came too late for anyone to take it. */
  discard?(value: unknown): void;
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

/** State is shared under the name of the policy that turned it on, unless the settings give another. */
function shareState(
  settings: Settings,
  { policyName, stateName }: OperationSpec,
  configuration: Configuration,
): Settings {
  if (policyName === undefined && stateName === undefined) return settings;
  const named =
    policyName === undefined
      ? []
      : [configuration.policies.get(policyName), ...configuration.overridesFor(policyName)];
  const shared = Object.entries<object>(settings).map(([key, own]) => {
    const policy = POLICIES[key as PolicyName] as Policy<object>;
    const name = named.some((layer) => layer?.[key as PolicyName]) ? policyName : stateName;
    return [key, name !== undefined && policy.share ? policy.share(own, name) : own];
  });
  return Object.fromEntries(shared) as Settings;
}

/** One method of one class in one application: its pipeline and its counts. */
export class Operation {
  /** `Class.method`. */
  readonly name: string;
  readonly stats: OperationStats;
  pipeline: Pipeline;
  /** Whether a timeout is set or turned off for it, so that a request's global limit does not apply. */
  decidesTimeout = false;

  constructor(
    readonly runtime: Runtime,
    readonly spec: OperationSpec,
  ) {
    this.name = `${spec.className}.${spec.methodName}`;
    const settings = resolveSettings(spec, runtime.configuration);
    this.stats = runtime.statsFor(spec.className, spec.methodName);
    this.pipeline = this.assemble(settings);
  }

  assemble(settings: Settings): Pipeline {
    this.decidesTimeout = merge(this.spec, this.runtime.configuration).timeout !== undefined;
    if (!this.spec.inline) this.stats.limit = settings.timeout?.duration ?? Infinity;
    if (settings.retry) this.stats.retryStops ??= zeroRetryStops();
    return new Pipeline(this, settings);
  }
}
