import type { CircuitBreakerOptions } from '../../../core/src/index.js';
import { policyDecorator, type PolicyDecorator } from './policy-decorator.js';

/** Stops calling a dependency that keeps failing: calls fail at once with a `CircuitOpenError` until it recovers. */
export function CircuitBreaker(options: CircuitBreakerOptions = {}): PolicyDecorator {
  return policyDecorator('CircuitBreaker', 'circuitBreaker', options);
}
