import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { freePort } from './free-port.js';

const times = <T>(count: number, make: () => Promise<T>) => Promise.all(Array.from({ length: count }, make));

async function listenOnce(port: number) {
  const server = createServer().listen(port, '127.0.0.1');
  await once(server, 'listening');
  const taken = (server.address() as AddressInfo).port;
  await once(server.close(), 'close');
  return taken;
}

// Enough of each that ports drawn by chance alone would meet.
test('a port goes to no later caller and to no listen(0), and a server can take it', async () => {
  const ports = [...(await times(200, freePort)), ...(await times(200, freePort))];
  expect(new Set(ports).size).toBe(400);
  const others = await times(400, () => listenOnce(0));
  expect(others.filter((port) => ports.includes(port))).toEqual([]);
  expect(await Promise.all(ports.map(listenOnce))).toEqual(ports);
});
