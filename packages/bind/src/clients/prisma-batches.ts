import { currentScope, detach, patch, type Scope } from '../../../core/src/index.js';

/** Prisma's data loader. */
export interface Batcher {
  readonly options: object;
}

/**
 * Prisma holds the `findUnique` calls of one tick back, merges those that are alike, and runs them all in the first
 * caller's context. That caller's timeout would fail the others. So each query gets the scope of the callers that
 * it serves, and one that serves several scopes gets none. Returns the undo.
 */
export function keepScopesApart(batcher: Batcher): () => void {
  const scopes = new WeakMap<object, Scope | undefined>();
  const runFor = (requests: readonly object[], load: () => unknown): unknown => {
    const scope = scopes.get(requests[0]);
    return scope && requests.every((request) => scopes.get(request) === scope)
      ? scope.run(load)
      : detach(load);
  };
  const { options } = batcher;
  const restores = [
    patch(batcher, 'request', (original) => (request) => {
      scopes.set(request as object, currentScope());
      return original.call(batcher, request);
    }),
    patch(
      options,
      'singleLoader',
      (load) => (request) => runFor([request as object], () => load.call(options, request)),
    ),
    patch(
      options,
      'batchLoader',
      (load) => (requests) => runFor(requests as object[], () => load.call(options, requests)),
    ),
  ];
  return () => restores.forEach((restore) => restore());
}
