import type { StaleOnErrorOptions } from '../../../core/src/index.js';
import { policyDecorator, type PromisePolicyDecorator } from './policy-decorator.js';

/** Remembers each key's last result, and answers with it in place of a failed call, as a fallback does. */
export function StaleOnError(options: StaleOnErrorOptions): PromisePolicyDecorator {
  return policyDecorator('StaleOnError', 'staleOnError', options);
}
