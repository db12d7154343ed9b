import { errorMonitor, type EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { currentScope } from '../../core/src/index.js';
import type { Command } from './driver.js';

/**
 * A query without a callback reports by events, where an error with no listener ends the process. An abort must not:
 * the scope's caller hears of it. Call this before the query's caller can make a stream of it.
 */
export function spareUnheardAborts(command: Command): void {
  const scope = currentScope();
  const { stream } = command;
  if (!scope || !stream || command.onResult || command.listenerCount(errorMonitor) > 0) return;
  const spare = <E extends EventEmitter>(emitter: E): E =>
    emitter.on(errorMonitor, () => {
      if (scope.aborted) emitter.once('error', () => undefined);
    });
  spare(command).stream = (options): Readable => spare(stream.call(command, options));
}
