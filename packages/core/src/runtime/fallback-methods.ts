import type { Configuration } from './configuration.js';
import type { PolicyName } from './order.js';
import type { Layer } from './settings.js';
import type { Addressee } from './targets.js';

/** The methods of one class, which can be each other's fallbacks. They all share one such object. */
export interface Peers {
  /** The fallback methods that their decorators and the rules of `weave` name. */
  readonly namedInCode: ReadonlySet<string>;
  /** Those of them that are decorated or woven. */
  readonly methods: readonly Addressee[];
}

/** What decides whether a method is a fallback, and which policies it keeps if it is. */
export interface FallbackSpec {
  readonly peers: Peers;
  /** It has a policy's decorator of its own. */
  readonly hasOwnPolicy: boolean;
  /** The named policy on the method itself. */
  readonly ownPolicyName: string | undefined;
}

/** Each method of a class asks, so without this the boot would be quadratic in their number. */
const known = new WeakMap<Peers, { readonly configuration: Configuration; readonly names: Set<string> }>();

/** The methods that these layers name as fallbacks. */
export function handlersIn(layers: readonly (Layer | undefined)[]): string[] {
  return layers.flatMap((layer) => {
    const handler = layer?.fallback ? layer.fallback.handler : undefined;
    return typeof handler === 'string' ? handler : [];
  });
}

/**
 * A class's fallback methods: those that any setting names which reaches one of its methods. A setting that a
 * stronger one beats counts too. What wins depends on which methods are fallbacks, so it cannot decide that.
 */
export function fallbackNames(peers: Peers, configuration: Configuration): ReadonlySet<string> {
  const last = known.get(peers);
  if (last?.configuration === configuration) return last.names;
  const layers = peers.methods.flatMap((method) => [
    method.policyName === undefined ? undefined : configuration.policies.get(method.policyName),
    ...configuration.forMethodsLike(method),
    ...configuration.forPolicy(method.policyName),
    ...configuration.exactly(method.name),
  ]);
  const names = new Set([...peers.namedInCode, ...handlersIn(layers)]);
  known.set(peers, { configuration, names });
  return names;
}

/**
 * The policies that a fallback has only if they are set on itself: those that could refuse it, and the fallback,
 * which would be itself without end. Its own named policy can still turn those on.
 */
export function keptFromFallback(ownPolicy: string | undefined, configuration: Configuration): PolicyName[] {
  const named = ownPolicy === undefined ? undefined : configuration.policies.get(ownPolicy);
  return (['fallback', 'circuitBreaker', 'rateLimit', 'bulkhead'] as const).filter((name) => !named?.[name]);
}
