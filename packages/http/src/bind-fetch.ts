import { AsyncLocalStorage } from 'node:async_hooks';
import { hasScope, patch, type Method } from '../../core/src/index.js';
import { dispatchInScope, GlobalDispatchers, type Dispatcher } from './dispatcher.js';
import type { Propagations } from './propagation.js';
import { fetchIn, outboundFor, type FetchInput } from './scoped-fetch.js';

/**
 * Binds `fetch` at two levels. The global function gets a signal, which works with any dispatcher. The
 * dispatcher below sees each hop of a redirect, and the calls through a reference to `fetch` taken earlier.
 */
export function bindFetch(propagations: Propagations): () => void {
  // Node can be started without it.
  if (typeof fetch !== 'function') return () => undefined;
  /** The origin that the running fetch was asked for. */
  const asked = new AsyncLocalStorage<string | undefined>();
  const wrapDispatch = (dispatch: Method): Method =>
    dispatchInScope(dispatch, propagations, (origin, scope) =>
      propagations.headersFor((asked.getStore() ?? origin) === origin ? origin : undefined, scope),
    );
  const dispatchers = new GlobalDispatchers(wrapDispatch);

  function propagate(send: Method, input: FetchInput, init: RequestInit): unknown {
    const own = init.dispatcher as Dispatcher | undefined;
    const dispatcher = own && {
      dispatch: wrapDispatch(own.dispatch).bind(own),
      isMockActive: own.isMockActive,
    };
    return asked.run(
      outboundFor(input, init).origin(),
      send,
      input,
      dispatcher ? { ...init, dispatcher } : init,
    );
  }

  const restore = patch(globalThis, 'fetch', (original) => (...args) => {
    const [input, init] = args as [FetchInput, RequestInit | undefined];
    if (!hasScope() || propagations.spares(outboundFor(input, init))) return original(...args);
    dispatchers.refresh();
    const send = (_input: FetchInput, bound: RequestInit | undefined): Promise<Response> =>
      (propagations.wanted && bound
        ? propagate(original, input, bound)
        : original(input, bound)) as Promise<Response>;
    return fetchIn(send, input, init);
  });
  return () => {
    restore();
    dispatchers.restore();
    asked.disable();
  };
}
