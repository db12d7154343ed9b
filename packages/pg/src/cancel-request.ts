import { Socket } from 'node:net';
import type { DriverClient, Wire } from './driver.js';

/** A socket that goes to the client's own server, though the host's name may stand for several. */
function socketTo({ connection, port }: DriverClient): Socket {
  const socket = new Socket();
  const { remoteAddress } = connection.stream;
  const connect = socket.connect.bind(socket);
  if (remoteAddress) socket.connect = (): Socket => connect(port, remoteAddress);
  return socket;
}

/**
 * Asks the server to cancel whatever the client is running, over a connection outside the pool that has the
 * client's TLS settings. The server sends no answer: it hangs up once it has signalled the backend, and that
 * resolves the promise. `stream` is the pool's option of that name.
 */
export function requestCancel(client: DriverClient, stream: unknown, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const { host, port, ssl, sslNegotiation, processID, secretKey } = client;
    const Connection = client.connection.constructor as new (config: object) => Wire;
    const wire = new Connection({
      ssl,
      sslNegotiation,
      stream: typeof stream === 'function' ? stream : socketTo(client),
    });
    let sent = false;
    const send = (): void => {
      sent = true;
      wire.cancel(processID, secretKey);
    };
    const finish = (error?: Error): void => {
      signal.removeEventListener('abort', giveUp);
      wire.stream.destroy();
      if (error) reject(error);
      else resolve();
    };
    const giveUp = (): void => finish(signal.reason as Error);

    signal.addEventListener('abort', giveUp);
    wire.on('error', finish);
    wire.on('end', () => finish(sent ? undefined : new Error('The server hung up before the request')));
    wire.on('sslconnect', send);
    wire.on('connect', () => {
      if (!ssl) send();
      else if (sslNegotiation !== 'direct') wire.requestSsl();
    });
    if (host.startsWith('/')) wire.connect(`${host}/.s.PGSQL.${port}`);
    else wire.connect(port, host);
  });
}
