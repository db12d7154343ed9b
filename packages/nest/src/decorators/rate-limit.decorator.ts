import type { RateLimitOptions } from '../../../core/src/index.js';
import { policyDecorator, type PolicyDecorator } from './policy-decorator.js';

/** Paces calls going out, with a token bucket. Those over the limit wait, or fail with a `RateLimitError`. */
export function RateLimit(options: RateLimitOptions): PolicyDecorator {
  return policyDecorator('RateLimit', 'rateLimit', options);
}
