import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { TestContext } from 'node:test';
import { freePort } from '../../support/free-port.js';

/** A loopback HTTP server that lives as long as the test, and counts its requests. */
export async function upstream(t: TestContext, listener: RequestListener) {
  const seen = { url: '', requests: 0 };
  const server = createServer((request, response) => {
    seen.requests++;
    request.resume().once('end', () => listener(request, response));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close().closeAllConnections());
  seen.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return seen;
}

/** An address at which nothing listens. */
export async function nowhere(): Promise<string> {
  return `http://127.0.0.1:${await freePort()}`;
}

export function answer(status: number, headers = {}, body = '{"error":{"message":"no"}}'): RequestListener {
  return (_, response) => response.writeHead(status, headers).end(body);
}

export const silence: RequestListener = () => undefined;

export const hangUp: RequestListener = (request) => request.socket.destroy();

export const halfABody: RequestListener = (request, response) =>
  response.writeHead(200, { 'content-length': 100 }).write('{', () => request.socket.destroy());
