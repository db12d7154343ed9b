import { codeOf, type Outcome } from '../../../core/src/index.js';

/** How a request, message or job that ended with this error is counted. */
export function outcomeOf(error: unknown): Outcome {
  const code = codeOf(error);
  if (code === undefined) return 'error';
  if (code === 'TIMEOUT') return 'timeout';
  return code === 'CANCELLED' ? 'cancelled' : 'rejected';
}
