import type { HedgeOptions } from '../../../core/src/index.js';
import { policyDecorator, type PromisePolicyDecorator } from './policy-decorator.js';

/** Starts another attempt beside one that is slow. The first success answers, and the others are aborted. */
export function Hedge(options: HedgeOptions = {}): PromisePolicyDecorator {
  return policyDecorator('Hedge', 'hedge', options);
}
