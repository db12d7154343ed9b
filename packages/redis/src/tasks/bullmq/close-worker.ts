import type { EventEmitter } from 'node:events';
import type { Worker } from 'bullmq';

/**
 * Closes a worker without waiting, since with Redis down that may never settle. BullMQ 5.30 takes the
 * listeners off its connections as it closes them, so one that was still being set up would throw its failure at
 * the process. They are therefore left on.
 */
export function closeWorker(worker: Worker<string>): void {
  const { connection, blockingConnection } = worker as unknown as Record<string, EventEmitter | undefined>;
  for (const emitter of [connection, blockingConnection])
    if (emitter) emitter.removeAllListeners = (): EventEmitter => emitter;
  worker.close(true).catch(() => undefined);
}
