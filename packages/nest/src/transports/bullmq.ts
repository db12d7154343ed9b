import { TimeboxError, withoutStack } from '../../../core/src/index.js';
import { PUBLIC_MESSAGES, standIn } from './stand-in.js';

/** The error with which a job fails. BullMQ stores only its text, so the code is in that too. */
export function toJobError(error: unknown): unknown {
  if (!(error instanceof TimeboxError)) return error;
  const message = `${error.code}: ${PUBLIC_MESSAGES[error.code].replace('request', 'job')}`;
  return standIn(
    withoutStack(() => new Error(message)),
    error,
  );
}
