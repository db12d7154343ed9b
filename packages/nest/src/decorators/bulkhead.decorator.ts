import type { BulkheadOptions } from '../../../core/src/index.js';
import { policyDecorator, type PolicyDecorator } from './policy-decorator.js';

/** Bounds the attempts that run at once. Others wait in a bounded queue, or fail with a `BulkheadFullError`. */
export function Bulkhead(options: BulkheadOptions): PolicyDecorator {
  return policyDecorator('Bulkhead', 'bulkhead', options);
}
