import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import { mergeLayers, type Layer } from './settings.js';

type Layers = ReadonlyMap<string, Layer>;

/** The settings that come from the module and not from decorators. A change makes a new one. */
export class Configuration {
  constructor(
    readonly defaults: Layer = {},
    readonly policies: Layers = new Map(),
    readonly overrides: Layers = new Map(),
    /** The overrides from `configure`, which beat the module's. */
    private readonly changes: Layers = new Map(),
  ) {}

  policy(name: string, user: string): Layer {
    const policy = this.policies.get(name);
    if (policy) return policy;
    const known = [...this.policies.keys()].map(quote).join(', ') || 'none';
    throw new TimeboxConfigError(
      `${user} uses the unknown policy ${quote(name)}; the policies in TimeboxModule's options are: ${known}`,
    );
  }

  /** The overrides for a `Class.method` or a named policy, weakest first. */
  overridesFor(key: string): (Layer | undefined)[] {
    return [this.overrides.get(key), this.changes.get(key)];
  }

  /** With these changes on top of the earlier ones. Null drops the earlier ones for its key. */
  changedBy(more: ReadonlyMap<string, Layer | null>): Configuration {
    const changes = new Map(this.changes);
    for (const [key, layer] of more) {
      if (layer) changes.set(key, mergeLayers([changes.get(key), layer]));
      else changes.delete(key);
    }
    return new Configuration(this.defaults, this.policies, this.overrides, changes);
  }
}
