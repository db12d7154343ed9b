import type { Redis } from 'ioredis';

/** Few enough that Redis works on one batch while the next is being made. */
const BATCH = 16;

/**
 * Sends the commands of one turn in batches. Under load a write to the socket for each command is over a
 * quarter of what starting a task costs. ioredis's own pipelining keeps one batch in flight, and so waits more.
 */
export function batchWrites(client: Redis): void {
  const send = client.sendCommand.bind(client);
  let corked: Redis['stream'] | undefined;
  let held = 0;
  const flush = (): void => {
    corked?.uncork();
    corked = undefined;
    held = 0;
  };
  client.sendCommand = (...args): unknown => {
    if (!corked && client.status === 'ready') {
      (corked = client.stream).cork();
      process.nextTick(flush);
    }
    const result = send(...args);
    if (++held >= BATCH) flush();
    return result;
  };
}
