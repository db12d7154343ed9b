import { AsyncResource } from 'node:async_hooks';
import { Agent, ClientRequest, type IncomingMessage, type RequestOptions } from 'node:http';
import { isIPv6 } from 'node:net';
import { currentScope, patch, registerCutObject, type Scope } from '../../core/src/index.js';
import { errorOf, markAborted } from './abort-errors.js';
import { originOf, type Outbound } from './outbound.js';
import { runAs } from './owner.js';
import type { Propagations } from './propagation.js';
import { tie } from './tie.js';
import { closeTunnel, watchAgent, watchTunnels } from './tunnels.js';

/** What Node, and follow-redirects, keep on a request beyond its types. */
type Outgoing = Omit<ClientRequest, 'onSocket'> & {
  agent?: Partial<Agent>;
  res?: IncomingMessage | null;
  onSocket: (socket: unknown, error?: unknown) => void;
  /** The same object on every hop of a redirect. */
  _redirectable?: object;
};

interface Beginning {
  readonly scope: Scope | undefined;
  readonly options: RequestOptions | undefined;
}

/**
 * Binds `node:http` and `node:https` on their prototypes, so it does not matter how or when `request` was
 * imported. Node 20's diagnostics channel comes too late: once the request has a socket and has been written.
 */
export function bindNodeHttp(propagations: Propagations): () => void {
  const beginnings = new WeakMap<Outgoing, Beginning>();
  const firstOrigins = new WeakMap<object, string | undefined>();

  function begin(request: Outgoing, options?: RequestOptions): Beginning {
    const owner = currentScope();
    emitAs(owner, request);
    const outbound: Outbound = {
      method: request.method,
      target: request.path,
      origin: () => destinationOf(request, options),
      header: (name) => request.getHeader(name),
    };
    owner?.isAbortedNow();
    const scope = propagations.scopeFor(outbound);
    const beginning = { scope, options };
    beginnings.set(request, beginning);
    // In its owner's scope, since the response's error may set off the client's own retry.
    const onAbort = (reason: unknown): void => runAs(owner, () => destroy(request, reason));
    if (scope)
      request.once(
        'close',
        tie(scope, outbound, onAbort, () => !request.res?.readableEnded),
      );
    return beginning;
  }

  function propagate(request: Outgoing, scope: Scope, origin: string | undefined): void {
    const chain = request._redirectable;
    if (chain && !firstOrigins.has(chain)) firstOrigins.set(chain, origin);
    if (chain && firstOrigins.get(chain) !== origin) return;
    for (const [name, value] of propagations.headersFor(origin, scope)) {
      if (!request.hasHeader(name)) request.setHeader(name, value);
    }
  }

  // Called by the request's constructor, and so in its caller's async context.
  const restoreAgent = patch(
    Agent.prototype,
    'addRequest',
    (addRequest) =>
      function (...args) {
        const [request, options] = args as [Outgoing, RequestOptions];
        if (!beginnings.has(request)) {
          const { scope } = begin(request, options);
          if (scope?.aborted) return request.onSocket(undefined, errorOf(scope.reason));
          keepContext(request, this as Agent);
        }
        // It may be one that the request's own agent has handed over to.
        watchAgent(this as Agent);
        return addRequest.apply(this, args);
      },
  );

  // Called on the first write. A request that no http.Agent serves is first seen here.
  const restoreRequest = patch(
    ClientRequest.prototype,
    '_implicitHeader',
    (writeHead) =>
      function (...args) {
        const request = this as Outgoing;
        const { scope, options } = beginnings.get(request) ?? begin(request);
        if (scope && propagations.wanted && !request.headersSent) {
          propagate(request, scope, destinationOf(request, options));
        }
        return writeHead.apply(this, args);
      },
  );

  const unwatchTunnels = watchTunnels();
  return () => {
    unwatchTunnels();
    restoreAgent();
    restoreRequest();
  };
}

function destinationOf(request: Outgoing, options: RequestOptions | undefined): string | undefined {
  // A request to a proxy names its destination in the path.
  if (/^https?:/i.test(request.path)) return originOf(request.path);
  const { protocol, host } = request;
  if (!options) return originOf(`${protocol}//${String(request.getHeader('host'))}`);
  if (options.socketPath) return undefined;
  return originOf(`${protocol}//${isIPv6(host) ? `[${host}]` : host}:${options.port}`);
}

/**
 * An agent replaces a destroyed socket in the async context of the request that had it. The next in its queue
 * would get its response there, and follow a redirect in a scope that is not its own and has aborted.
 */
function keepContext(request: Outgoing, agent: Agent): void {
  if (Math.min(agent.maxSockets, agent.maxTotalSockets) === Infinity) return;
  request.onSocket = AsyncResource.bind(request.onSocket.bind(request));
}

/** A reused socket's timer still runs in the context of the request before. */
function emitAs(owner: Scope | undefined, request: Outgoing): void {
  patch(
    request,
    'emit',
    (emit) =>
      function (...args) {
        return runAs(owner, () => emit.apply(this, args));
      },
  );
}

function destroy(request: Outgoing, reason: unknown): void {
  // Node also sets this when it gives the socket back to the pool.
  if (request.destroyed) return;
  const error = errorOf(reason);
  // The scope's caller hears of the abort. Code that expects no error must not end the process for it.
  request.on('error', () => undefined);
  markAborted(request.res);
  if (request.res) registerCutObject(request.res, reason);
  // First, or Node would drop the unread part of the body and end it as if it were whole.
  request.res?.destroy(error);
  request.destroy(error);
  closeTunnel(request, error);
  if (leaveQueue(request)) request.onSocket(undefined, error);
}

/** Node keeps a destroyed request in its agent's queue, and silent, until a socket is free. */
function leaveQueue(request: Outgoing): boolean {
  if (request.socket) return false;
  const queues = (request.agent?.requests ?? {}) as Record<string, unknown[]>;
  for (const [name, queue] of Object.entries(queues)) {
    const index = queue.indexOf(request);
    if (index < 0) continue;
    queue.splice(index, 1);
    // The agent takes every queue that it has to be non-empty.
    if (queue.length === 0) Reflect.deleteProperty(queues, name);
    return true;
  }
  return false;
}
