import { quietAbortedStreams } from './abort-errors.js';
import { bindFetch } from './bind-fetch.js';
import { bindNodeHttp } from './bind-node-http.js';
import { bindUndici } from './bind-undici.js';
import { parsePropagation, Propagations, type BindAllHttpOptions } from './propagation.js';

const inForce = new Propagations();
let restores: (() => void)[] = [];

/**
 * From now on every `fetch`, `node:http` and `node:https` request that begins in a scope is destroyed when
 * that scope aborts, whichever library makes it. Requests outside a scope are untouched, as are those of
 * monitoring agents and those to an origin in `ignore`.
 *
 * Returns its undo. Several calls add up, and may be undone in any order.
 */
export function bindAllHttp(options: BindAllHttpOptions = {}): () => void {
  const propagation = parsePropagation(options, 'bindAllHttp()');
  if (inForce.size === 0)
    restores = [bindFetch(inForce), bindUndici(inForce), bindNodeHttp(inForce), quietAbortedStreams()];
  inForce.add(propagation);
  return () => {
    if (!inForce.delete(propagation) || inForce.size > 0) return;
    for (const restore of restores.splice(0)) restore();
  };
}
