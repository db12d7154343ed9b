import { once } from 'node:events';
import { createServer, get, type IncomingHttpHeaders, type RequestOptions, type Server } from 'node:http';
import type { ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

export interface Visit {
  path: string;
  headers: IncomingHttpHeaders;
  response: ServerResponse;
  /** The client's port, which tells connections apart. */
  port: number | undefined;
  /** When the socket closed, on `performance.now()`. */
  closed: Promise<number>;
}

const running: Server[] = [];

/** `/hang` never answers, `/drip` never ends its body, `/fail` is a 503, `/go?to=` redirects; the rest is "ok". */
export async function startUpstream(server: Server = createServer(), protocol = 'http') {
  const visits: Visit[] = [];
  server.on('request', ({ url, headers, socket }, response) => {
    const { pathname: path, searchParams } = new URL(url ?? '', 'http://upstream');
    socket.setMaxListeners(0);
    const closed = new Promise<number>((resolve) => socket.once('close', () => resolve(performance.now())));
    visits.push({ path, headers, response, port: socket.remotePort, closed });
    if (path === '/drip') response.write('first');
    else if (path === '/go') response.writeHead(307, { location: searchParams.get('to') ?? '' }).end();
    else if (path === '/fail') response.writeHead(503).end();
    else if (path !== '/hang') response.end('ok');
  });
  running.push(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `${protocol}://127.0.0.1:${(server.address() as AddressInfo).port}`, visits };
}

export function closeUpstreams(): void {
  for (const server of running.splice(0)) server.close().closeAllConnections();
}

/** The body, by way of `node:http`. */
export function read(url: string, options: RequestOptions = {}, send = get): Promise<string> {
  return new Promise((resolve, reject) => {
    send(url, options, (response) => resolve(text(response))).on('error', reject);
  });
}
