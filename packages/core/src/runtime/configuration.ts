import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import { mergeLayers, type Layer } from './settings.js';
import { Target, type Addressee } from './targets.js';

const MAX_PATTERNS = 1000;

type Layers = ReadonlyMap<string, Layer>;

/** The settings that come from the module and not from decorators. A change makes a new one. */
export class Configuration {
  /** The overrides with a `*`, least exact first. Of two that are equally exact, the later wins. */
  private readonly patterns: { target: Target; layer: Layer }[];

  constructor(
    readonly defaults: Layer = {},
    readonly policies: Layers = new Map(),
    readonly overrides: Layers = new Map(),
    /** The overrides from `configure`, which beat the module's. */
    private readonly changes: Layers = new Map(),
  ) {
    this.patterns = [...overrides, ...changes]
      .map(([key, layer]) => ({ target: new Target(key), layer }))
      .filter(({ target }) => !target.isExact)
      .sort((a, b) => a.target.exactness - b.target.exactness);
    if (this.patterns.length > MAX_PATTERNS)
      throw new TimeboxConfigError(`At most ${MAX_PATTERNS} keys of overrides can have a '*'`);
  }

  policy(name: string, user: string): Layer {
    const policy = this.policies.get(name);
    if (policy) return policy;
    const known = [...this.policies.keys()].map(quote).join(', ') || 'none';
    throw new TimeboxConfigError(
      `${user} uses the unknown policy ${quote(name)}; the policies in TimeboxModule's options are: ${known}`,
    );
  }

  /** The keys of all its overrides. */
  get keys(): string[] {
    return [...this.overrides.keys(), ...this.changes.keys()];
  }

  /** The overrides for a named policy, weakest first. */
  forPolicy(name: string | undefined): (Layer | undefined)[] {
    if (name === undefined) return [];
    return [...this.byPattern((target) => target.matchesPolicy(name)), ...this.exactly(name)];
  }

  /** The overrides that reach a method through a `*`, weakest first. */
  forMethodsLike(method: Addressee): Layer[] {
    return this.byPattern((target) => target.matchesMethod(method));
  }

  /** The overrides whose key is this very name, weakest first. */
  exactly(key: string): (Layer | undefined)[] {
    return [this.overrides.get(key), this.changes.get(key)];
  }

  private byPattern(test: (target: Target) => boolean): Layer[] {
    return this.patterns.filter(({ target }) => test(target)).map(({ layer }) => layer);
  }

  /** With these changes on top of the earlier ones. Null drops the earlier ones for its key. */
  changedBy(more: ReadonlyMap<string, Layer | null>): Configuration {
    const changes = new Map(this.changes);
    for (const [key, layer] of more) {
      const earlier = changes.get(key);
      // A key that is given again moves to the end, where it beats the equally exact ones.
      changes.delete(key);
      if (layer) changes.set(key, mergeLayers([earlier, layer]));
    }
    return new Configuration(this.defaults, this.policies, this.overrides, changes);
  }
}
