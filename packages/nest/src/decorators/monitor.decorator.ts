import type { MonitorOptions } from '../../../core/src/index.js';
import { policyDecorator, type PolicyDecorator } from './policy-decorator.js';

/** Measures a method, and records the tree of decorated calls beneath it. The tree of a slow call is logged. */
export function Monitor(options: MonitorOptions = {}): PolicyDecorator {
  return policyDecorator('Monitor', 'monitor', options);
}
