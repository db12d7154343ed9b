import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { Layer } from '../pipeline/settings.js';

type Layers = ReadonlyMap<string, Layer>;

/** The settings that come from the module and not from decorators. It never changes. */
export class Configuration {
  constructor(
    readonly defaults: Layer = {},
    readonly policies: Layers = new Map(),
    readonly overrides: Layers = new Map(),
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
    return [this.overrides.get(key)];
  }
}
