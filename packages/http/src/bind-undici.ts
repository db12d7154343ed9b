import { AsyncResource } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { bindHandler, isObject, isStandIn, type Handler } from './handler.js';
import { outboundOf } from './outbound.js';
import type { Propagations } from './propagation.js';

const CHANNEL = 'undici:request:create';
const MAX_LAYERS = 16;

/**
 * Binds undici's `request`, `stream` and `pipeline` on a dispatcher other than the global one, such as the pool of
 * Elasticsearch's client. The channel may speak in another caller's context, so the scope is read from the handler,
 * which for these functions is an `AsyncResource`. A request with any other handler is left alone.
 */
export function bindUndici(propagations: Propagations): () => void {
  function onCreate(message: unknown): void {
    const { request } = message as { request: Record<string | symbol, unknown> };
    // A tunnel is for all who wait in its pool.
    if (request.method === 'CONNECT') return;
    const key = Object.getOwnPropertySymbols(request).find(({ description }) => description === 'handler');
    if (!key) return;
    const layers = layersOf(request[key]);
    if (layers.some(isStandIn)) return;
    const resource = layers.find((layer): layer is Handler & AsyncResource => layer instanceof AsyncResource);
    const outbound = outboundOf(request);
    const scope = resource?.runInAsyncScope(() => propagations.scopeFor(outbound));
    if (scope) request[key] = bindHandler(layers[0], scope, outbound, abortError);
  }
  subscribe(CHANNEL, onCreate);
  return () => void unsubscribe(CHANNEL, onCreate);
}

/** A handler and those that it wraps, as undici 6's retry and redirect do, outermost first. */
function layersOf(handler: unknown): Handler[] {
  const layers: Handler[] = [];
  for (let each = handler; isObject(each) && layers.length < MAX_LAYERS; each = each.handler)
    layers.push(each);
  return layers;
}

/** In undici's own shape. Elasticsearch takes any other error for a dead node, which it then keeps from everyone. */
function abortError(cause: unknown): Error {
  const error = new Error("The request's scope was aborted", { cause });
  return Object.assign(error, { name: 'AbortError', code: 'UND_ERR_ABORTED' });
}
