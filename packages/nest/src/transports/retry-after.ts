import type { TimeboxError } from '../../../core/src/index.js';

/** The whole seconds, at least one, after which a refused call is worth making again. */
export function retryAfterSeconds(error: TimeboxError): number | undefined {
  const { retryAfterMs = Infinity } = error as { retryAfterMs?: number };
  return retryAfterMs < Infinity ? Math.max(Math.ceil(retryAfterMs / 1000), 1) : undefined;
}
