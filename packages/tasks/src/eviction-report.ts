import { Logger } from '@nestjs/common';
import { setStoreAdvice, type Runtime } from '../../core/src/index.js';

/** Says that the store's server may evict tasks, in the log and as advice. Undefined takes the advice back. */
export function reportEviction(runtime: Runtime, message: string | undefined): void {
  if (message === undefined) return setStoreAdvice(runtime, undefined);
  setStoreAdvice(runtime, { rule: 'store-may-evict', operation: 'TaskTimeouts.start', message });
  new Logger('Timebox').error(`Tasks: ${message}`);
}
