import type { Readable } from 'node:stream';
import type { Lease } from '../../sql/src/index.js';
import type { Command, DriverConnection } from './driver.js';

/** Tells the lease of the stream that Knex makes of the command, if it makes one. */
export function watchKnexStream(command: Command, connection: DriverConnection, lease: Lease): void {
  const { stream } = command;
  if (!stream) return;
  command.stream = (options): Readable => {
    const source = stream.call(command, options);
    lease.watchKnexStream(source);
    // Older versions keep the connection paused for a stream that is destroyed, so it would never be idle again.
    return source.once('close', () => {
      if (!source.destroyed || connection._command !== command) return;
      command.removeAllListeners('result');
      connection.resume();
    });
  };
}
