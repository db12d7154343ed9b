import type { CoalesceOptions } from '../../../core/src/index.js';
import { policyDecorator, type PromisePolicyDecorator } from './policy-decorator.js';

/** Lets concurrent calls with one key share one run. Each keeps its own deadline, and nothing is kept afterwards. */
export function Coalesce(options: CoalesceOptions): PromisePolicyDecorator {
  return policyDecorator('Coalesce', 'coalesce', options);
}
