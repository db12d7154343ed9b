import { fields, orFalse, type Parser, type Schema } from '../options/schema.js';
import type { Policy } from '../policies/policy.js';
import { ORDER, policyNamed, POLICIES, type PolicyName } from './order.js';

type SettingsOf<K extends PolicyName> =
  (typeof POLICIES)[K] extends Pick<Policy<infer S>, 'complete'> ? S : never;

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
    const policy = policyNamed(name);
    if (merged[name])
      settings[name] = policy.complete({ ...defaults[name], ...merged[name] }, `${place}: ${name}`);
  }
  return settings;
}
