import { isProxy } from 'node:util/types';
import { runInThisContext } from 'node:vm';
import { currentScope, patch, type Method, type Scope } from '../../core/src/index.js';
import { bindHandler, isObject, standInFor } from './handler.js';
import { outboundOf } from './outbound.js';
import type { Propagations } from './propagation.js';

/** What sends a request for undici, the library behind Node's `fetch`. */
export interface Dispatcher {
  dispatch: Method;
  isMockActive?: boolean;
}

interface DispatchOptions {
  headers?: unknown;
}

type HeadersFor = (origin: string | undefined, scope: Scope) => Map<string, string>;

/** Where every copy of undici keeps the global dispatcher, by the version of its handlers. */
const SLOTS = [1, 2].map((version) => Symbol.for(`undici.globalDispatcher.${version}`));

/**
 * Keeps the global dispatcher's `dispatch` wrapped. That still runs in the caller's async context. undici's
 * diagnostics channels do not: a request that waited in a pool is announced in the context of another.
 */
export class GlobalDispatchers {
  /** Node's own global object, which under Jest is not `globalThis`. */
  private readonly global = runInThisContext('globalThis') as Record<symbol, Dispatcher | undefined>;
  private readonly restores: (() => void)[] = [];
  private seen: unknown[] = [];

  constructor(private readonly wrap: (dispatch: Method) => Method) {
    // Node loads undici, and so makes the dispatcher, on first use.
    new Headers();
    this.refresh();
  }

  /** Catches up with `setGlobalDispatcher`. */
  refresh(): void {
    if (SLOTS.every((slot, index) => this.global[slot] === this.seen[index])) return;
    this.restore();
    // Both slots may hold the same dispatcher. Wrapped twice, it would count each refusal twice.
    const plain = new Set<Dispatcher>();
    for (const slot of SLOTS) {
      const dispatcher = this.global[slot];
      if (dispatcher && isProxy(dispatcher)) this.restores.push(this.standIn(slot, dispatcher));
      else if (dispatcher) plain.add(dispatcher);
    }
    for (const dispatcher of plain) this.restores.push(patch(dispatcher, 'dispatch', this.wrap));
    this.seen = SLOTS.map((slot) => this.global[slot]);
  }

  /** undici 7's `compose` gives a proxy, whose `dispatch` cannot be set: that would change the agent behind it. */
  private standIn(slot: symbol, composed: Dispatcher): () => void {
    const front = { dispatch: composed.dispatch };
    const restore = patch(front, 'dispatch', this.wrap);
    const proxy = new Proxy(composed, {
      get: (target, key): unknown => (key === 'dispatch' ? front.dispatch : Reflect.get(target, key)),
    });
    this.global[slot] = proxy;
    return () => {
      restore();
      if (this.global[slot] === proxy) this.global[slot] = composed;
    };
  }

  restore(): void {
    for (const restore of this.restores.splice(0)) restore();
  }
}

export function dispatchInScope(
  dispatch: Method,
  propagations: Propagations,
  headersFor: HeadersFor,
): Method {
  return function (given, handler) {
    if (!isObject(given) || !isObject(handler)) return dispatch.call(this, given, handler);
    const options = given as DispatchOptions;
    const request = outboundOf(given);
    const scope = propagations.scopeFor(request);
    if (!scope) return dispatch.call(this, given, standInFor(handler, currentScope()));
    const added = headersFor(request.origin(), scope);
    return dispatch.call(
      this,
      added.size > 0 ? withHeaders(options, added) : options,
      bindHandler(handler, scope, request),
    );
  };
}

/** `fetch` gives its headers as an object. Lists, which undici's own functions allow, are left as they are. */
function withHeaders(options: DispatchOptions, added: Map<string, string>): DispatchOptions {
  const headers = options.headers ?? {};
  if (!isObject(headers) || Symbol.iterator in headers) return options;
  for (const name of Object.keys(headers)) added.delete(name.toLowerCase());
  return { ...options, headers: { ...headers, ...Object.fromEntries(added) } };
}
