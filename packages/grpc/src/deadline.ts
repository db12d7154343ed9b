import type { Scope } from '../../core/src/index.js';
import type { GrpcCallOptions } from './driver.js';

/** 24 days. A grpc-js server keeps the time left in 32 bits, and would take more for a deadline that has passed. */
const LONGEST = 24 * 24 * 60 * 60 * 1000;

/** The options, with the earlier of their own deadline and the scope's. */
export function withDeadline<Options extends GrpcCallOptions>(options: Options, scope: Scope): Options {
  // A limit on a stream is lifted at its first value, and a deadline that has been sent cannot be taken back.
  if (options.method_definition.responseStream) return options;
  const { timeLeft } = scope;
  if (timeLeft > LONGEST) return options;
  const deadline = Date.now() + Math.ceil(timeLeft);
  return Number(options.deadline ?? Infinity) <= deadline ? options : { ...options, deadline };
}
