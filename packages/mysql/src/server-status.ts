import type { Command } from './driver.js';

/** The bit of the server's status. */
const IN_TRANSACTION = 1;

/**
 * Tells `listener` what the server says of the transaction with each result of the command. mysql2 passes that on only
 * for results without rows, and only to a callback, so it is read where the command gets its packets.
 */
export function watchServerStatus(
  command: Command,
  listener: (isInTransaction: boolean, hasRows: boolean) => void,
): void {
  const { execute, doneInsert } = command;
  if (!doneInsert) return;
  command.execute = (packet, connection): boolean => {
    if (packet?.isEOF()) listener((packet.eofStatusFlags() & IN_TRANSACTION) !== 0, true);
    return execute.call(command, packet, connection);
  };
  command.doneInsert = (header): unknown => {
    if (header?.serverStatus !== undefined) listener((header.serverStatus & IN_TRANSACTION) !== 0, false);
    return doneInsert.call(command, header);
  };
}
