import type { Scope } from '../../core/src/index.js';
import { isUpload, type GrpcCallOptions } from './driver.js';

/** 24 days. A grpc-js server keeps the time left in 32 bits, and would take more for a deadline that has passed. */
const LONGEST = 24 * 24 * 60 * 60 * 1000;

/** The ms by which grpc-js's timer, or the server's, may be ahead of the scope's for the same deadline. */
export const TIMER_SKEW = 10;

/** The options, with the earlier of their own deadline and the scope's. */
export function withDeadline<Options extends GrpcCallOptions>(options: Options, scope: Scope): Options {
  // A limit on a stream is lifted at its first value, and a deadline that has been sent cannot be taken back.
  if (options.method_definition.responseStream) return options;
  const { timeLeft } = scope;
  if (timeLeft > LONGEST) return options;
  // The scope's abort must come first for an upload: grpc-js's own timer would end it as if it were whole.
  const margin = isUpload(options.method_definition) ? TIMER_SKEW : 0;
  const deadline = Date.now() + Math.ceil(timeLeft) + margin;
  return Number(options.deadline ?? Infinity) <= deadline ? options : { ...options, deadline };
}
