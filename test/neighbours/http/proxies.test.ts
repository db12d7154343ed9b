import assert from 'node:assert/strict';
import { once } from 'node:events';
import { get, type Agent } from 'node:http';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { it, type TestContext } from 'node:test';
import axios from 'axios';
import { HttpsProxyAgent } from 'https-proxy-agent';
import { MAY_HANG } from '../support/twins.js';
import { bind, failure, openScope } from './scopes.js';

/** Never reached: the proxy forwards nothing. */
const TARGET = '127.0.0.1:1';

async function silentProxy(t: TestContext) {
  const server = createServer((socket) => t.after(() => socket.destroy())).listen(0, '127.0.0.1');
  t.after(() => server.close());
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  async function next(): Promise<Socket> {
    const [socket] = (await once(server, 'connection')) as [Socket];
    await once(
      socket.on('error', () => undefined),
      'data',
    );
    return socket;
  }
  return { port, url: `http://127.0.0.1:${port}`, next };
}

/** Opens the tunnel, and plays the server at its end. */
function answer(socket: Socket): void {
  socket.write('HTTP/1.1 200 OK\r\n\r\n');
  socket.once('data', () => socket.end('HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwhole'));
}

const read = (agent: Agent) =>
  new Promise((resolve, reject) =>
    get(`http://${TARGET}`, { agent }, (body) => resolve(text(body))).on('error', reject),
  );

for (const [name, send] of Object.entries<(port: number) => Promise<unknown>>({
  'https-proxy-agent': (port) => read(new HttpsProxyAgent(`http://127.0.0.1:${port}`)),
  'https-proxy-agent, to a proxy with TLS': (port) => read(new HttpsProxyAgent(`https://127.0.0.1:${port}`)),
  "axios's proxy option": (port) =>
    axios.get(`https://${TARGET}`, { proxy: { protocol: 'http', host: '127.0.0.1', port } }),
})) {
  it(`${name}: the socket to a proxy that never answers is closed`, MAY_HANG, async (t) => {
    bind(t);
    const [proxy, scope] = [await silentProxy(t), openScope()];
    const outcome = failure(scope.run(() => send(proxy.port)));
    const socket = await proxy.next();
    scope.abort();
    await new Promise((resolve) => socket.once('close', resolve));
    const error = await outcome;
    assert.ok([error, error.cause].includes(scope.reason));
  });
}

it("another caller's tunnel through the same agent is left alone", MAY_HANG, async (t) => {
  bind(t);
  const [proxy, scope] = [await silentProxy(t), openScope()];
  const agent = new HttpsProxyAgent(proxy.url);
  const outcome = failure(scope.run(() => read(agent)));
  await proxy.next();
  const other = read(agent);
  const socket = await proxy.next();
  scope.abort();
  assert.equal(await outcome, scope.reason);
  answer(socket);
  assert.equal(await other, 'whole');
});

it('a request that waits for the only tunnel of its agent still gets it', MAY_HANG, async (t) => {
  bind(t);
  const [proxy, scope] = [await silentProxy(t), openScope()];
  const agent = new HttpsProxyAgent(proxy.url, { keepAlive: true, maxSockets: 1 });
  void failure(scope.run(() => read(agent)));
  const other = read(agent);
  const socket = await proxy.next();
  scope.abort();
  answer(socket);
  assert.equal(await other, 'whole');
});
