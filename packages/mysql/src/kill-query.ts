import { connect } from 'node:net';
import { isFixedSocket } from '../../sql/src/index.js';
import type { DriverConnection } from './driver.js';

/** The server has no such connection any more. */
const ER_NO_SUCH_THREAD = 1094;

/** The connection's own settings. An id means something else on another server, so they lead to the same address. */
function configFor({ config, stream }: DriverConnection): object {
  const copy = Object.create(
    Object.getPrototypeOf(config) as object,
    Object.getOwnPropertyDescriptors(config),
  ) as typeof config;
  const { remoteAddress, remotePort } = stream;
  if (!config.stream && remoteAddress && remotePort)
    copy.stream = (): unknown => connect(remotePort, remoteAddress);
  return copy;
}

type ConnectionClass = new (options: object) => DriverConnection;

/**
 * The class that all of mysql2's connections extend, found without loading the library. How far up it is depends on the
 * version, and on whether a pool made the connection. The classes of pooled connections take other arguments.
 */
function baseClassOf(connection: DriverConnection): ConnectionClass {
  let prototype: object = connection;
  while ('addCommand' in Object.getPrototypeOf(prototype))
    prototype = Object.getPrototypeOf(prototype) as object;
  return prototype.constructor as ConnectionClass;
}

/** Sends `KILL QUERY` for a connection over one of its own, which a full pool cannot hold up. */
export function killQuery(target: DriverConnection, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    // A second connection on the same socket would read the first one's answers.
    if (isFixedSocket(target.config.stream)) throw new Error('The stream option is a socket, not a function');
    const Connection = baseClassOf(target);
    const killer = new Connection({ config: configFor(target) });
    const giveUp = (error: unknown): void => {
      signal.removeEventListener('abort', onAbort);
      killer.destroy();
      killer.stream.destroy();
      reject(error);
    };
    const onAbort = (): void => giveUp(signal.reason);
    signal.addEventListener('abort', onAbort);
    killer.on('error', giveUp);
    killer.query(`KILL QUERY ${Number(target.threadId)}`, (error) => {
      if (error && (error as { errno?: number }).errno !== ER_NO_SUCH_THREAD) return giveUp(error);
      signal.removeEventListener('abort', onAbort);
      // With a goodbye, or the server counts an aborted client.
      killer.end(() => undefined);
      resolve();
    });
  });
}
