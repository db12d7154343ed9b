import type { BulkheadOptions } from '../policies/bulkhead/options.js';
import type { CircuitBreakerOptions } from '../policies/circuit-breaker/options.js';
import type { FallbackPolicyOptions } from '../policies/fallback/fallback.js';
import type { MonitorOptions } from '../policies/monitor/monitor.js';
import { fields, orFalse, type Parser, type Schema } from '../options/schema.js';
import type { RateLimitOptions } from '../policies/rate-limit/options.js';
import type { RetryOptions } from '../policies/retry/options.js';
import type { Duration } from '../options/duration.js';
import type { TimeoutOptions } from '../policies/timeout/timeout.js';
import { ORDER, POLICIES, type PolicyName } from './order.js';
import type { Policy } from '../pipeline/policy.js';

/** A set of policies. An object (even `{}`) turns one on; `false` turns it off. */
export interface PolicyOptions {
  timeout?: Duration | (TimeoutOptions & { duration?: Duration }) | false;
  retry?: RetryOptions | false;
  circuitBreaker?: CircuitBreakerOptions | false;
  rateLimit?: RateLimitOptions | false;
  bulkhead?: BulkheadOptions | false;
  fallback?: FallbackPolicyOptions | false;
  monitor?: MonitorOptions | false;
}

type SettingsOf<K extends PolicyName> = (typeof POLICIES)[K] extends Policy<infer S> ? S : never;

/** The checked options from one source: a method, a class, a named policy, an override or the defaults. */
export type Layer = { [K in PolicyName]?: Partial<SettingsOf<K>> | false };

/** The policies that are on, complete. */
export type Settings = { [K in PolicyName]?: SettingsOf<K> };

export const layerSchema = Object.fromEntries(
  ORDER.map((name) => [name, orFalse<unknown>(POLICIES[name].parse)]),
) as Schema<Layer>;

export const parseLayer: Parser<Layer> = fields(layerSchema);

/** Merges layers field by field. Later ones win. */
export function mergeLayers(layers: readonly (Layer | undefined)[]): Layer {
  const merged: Record<string, object | false> = {};
  for (const name of ORDER) {
    let options: object = {};
    for (const layer of layers) {
      const given = layer?.[name];
      if (given) options = { ...options, ...given };
      if (given !== undefined) merged[name] = given && options;
    }
  }
  return merged;
}

/** Completes the policies that `merged` turns on. The defaults only fill their gaps. */
export function completeSettings(merged: Layer, defaults: Layer, place: string): Settings {
  const settings: Record<string, unknown> = {};
  for (const name of ORDER) {
    const policy = POLICIES[name] as Policy<object>;
    if (merged[name])
      settings[name] = policy.complete({ ...defaults[name], ...merged[name] }, `${place}: ${name}`);
  }
  return settings;
}
