import { AsyncLocalStorage } from 'node:async_hooks';
import { currentScope } from '../../core/src/index.js';
import { dispatchInScope, GlobalDispatchers, type Dispatcher } from './dispatcher.js';
import { patch, type Method } from './patch.js';
import { originOf, type Propagations } from './propagation.js';
import { fetchIn, requestOf, type FetchInput } from './scoped-fetch.js';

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
    return asked.run(destinationOf(input), send, input, dispatcher ? { ...init, dispatcher } : init);
  }

  const restore = patch(globalThis, 'fetch', (original) => (...args) => {
    const scope = currentScope();
    if (!scope || propagations.spares(() => destinationOf(args[0] as FetchInput))) return original(...args);
    dispatchers.refresh();
    const send = (input: FetchInput, init: RequestInit): Promise<Response> =>
      (propagations.wanted ? propagate(original, input, init) : original(input, init)) as Promise<Response>;
    return fetchIn(scope, send, args[0] as FetchInput, args[1] as RequestInit | undefined);
  });
  return () => {
    restore();
    dispatchers.restore();
    asked.disable();
  };
}

function destinationOf(input: FetchInput): string | undefined {
  return originOf(requestOf(input)?.url ?? (input as string | URL | undefined)?.toString() ?? '');
}
