import type { Slot } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { outwardsFrom, type Scope } from '../../scope/scope.js';

/** A method was last seen asking for a slot while one of its callers held another of the same compartment. */
export class Nesting {
  outer = '';
  bulkhead = '';
}

export function noteNesting(call: Call, slot: Slot, bulkhead: string): void {
  for (const scope of outwardsFrom(call.parent)) {
    if ((scope as Scope & { slot?: Slot }).slot !== slot) continue;
    Object.assign(call.pipeline.stats.of(Nesting), { outer: scope.operation, bulkhead });
    return;
  }
}
