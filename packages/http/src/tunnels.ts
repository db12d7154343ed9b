import { Agent, ClientRequest } from 'node:http';
import { Socket } from 'node:net';
import { patch, type Method } from '../../core/src/index.js';

// A proxy's agent opens its socket itself, and the request hears of it only once the proxy has answered. Until then
// destroying the request closes nothing, so the sockets that an agent opens for a request are noted here.

interface ProxyAgent {
  proxy?: unknown;
  maxSockets?: number;
  maxTotalSockets?: number;
  connect?: unknown;
  callback?: unknown;
}

const watched = new WeakSet<ProxyAgent>();
const unfinished = new WeakMap<object, Socket[]>();
/** Set only while an agent's method is on the stack, so it never takes in a socket of somebody else. */
let opening: Socket[] | undefined;

/** Starts to note the sockets of proxy agents. Returns the undo, after which their wrappers note nothing. */
export function watchTunnels(): () => void {
  const restoreSocket = patch(
    Socket.prototype,
    'connect',
    (connect) =>
      function (...args) {
        opening?.push(this as Socket);
        return connect.apply(this, args);
      },
  );
  // A request's constructor sets `Host` before it turns to its agent, which need not be an `http.Agent`.
  const restoreRequest = patch(
    ClientRequest.prototype,
    'setHeader',
    (setHeader) =>
      function (...args) {
        watchAgent((this as { agent?: ProxyAgent }).agent);
        return setHeader.apply(this, args);
      },
  );
  return () => {
    restoreSocket();
    restoreRequest();
  };
}

export function watchAgent(agent: ProxyAgent | undefined): void {
  if (!agent?.proxy || watched.has(agent)) return;
  watched.add(agent);
  // By the version of agent-base. A method with a third parameter returns no promise.
  const name = typeof agent.connect === 'function' ? 'connect' : 'callback';
  const method = agent[name];
  if (typeof method === 'function' && method.length < 3 && Object.isExtensible(agent))
    patch(agent, name, noting);
}

function noting(open: Method): Method {
  return function (...args) {
    const { maxSockets = Infinity, maxTotalSockets = Infinity } = this as ProxyAgent;
    const [request] = args;
    // An agent with a limit does not serve its queue after a tunnel has failed: the others would wait for ever.
    const limited = this instanceof Agent && Math.min(maxSockets, maxTotalSockets) < Infinity;
    if (limited || !(request instanceof ClientRequest)) return open.apply(this, args);
    const outer = opening;
    unfinished.set(request, (opening = []));
    try {
      const tunnel = open.apply(this, args);
      const forget = (): boolean => unfinished.delete(request);
      Promise.resolve(tunnel).then(forget, forget);
      return tunnel;
    } finally {
      opening = outer;
    }
  };
}

/** Closes the socket on which a request still waits for its proxy's answer. The agent then fails the request. */
export function closeTunnel(request: object, error: Error): void {
  for (const socket of unfinished.get(request) ?? []) socket.on('error', () => undefined).destroy(error);
}
