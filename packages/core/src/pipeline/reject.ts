import type { TimeboxError } from '../errors/errors.js';
import type { Call } from './call.js';
import type { Listener } from './policy.js';

/** Refuses an attempt on behalf of the breaker, bulkhead or rate limit called `name`. */
export function reject(call: Call, outer: Listener, name: string, error: TimeboxError): void {
  const { operation } = call.pipeline;
  call.note.ownError = error;
  call.emit({ type: 'rejected', operation: operation.name, attempt: call.attempt, name, error });
  outer.fail(call, error);
}
