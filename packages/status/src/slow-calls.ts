import { randomUUID } from 'node:crypto';
import type { CallTree, Runtime } from '../../core/src/index.js';

const MAX_CALLS = 20;
/** So that one busy method does not push out all others. */
const MAX_FOR_EACH_OPERATION = 5;

interface SlowCall {
  id: string;
  endedAt: number;
  tree: CallTree;
}

/** The latest slow call trees, newest first. */
export class SlowCalls {
  private readonly calls: SlowCall[] = [];

  constructor(runtime: Runtime) {
    // The stream completes when the application closes.
    runtime.events$.subscribe((event) => {
      if (event.type === 'call-tree' && event.slow) this.add(event.tree);
    });
  }

  /** Those from `seen` on come without their tree, which the page already has. */
  list(seen: string | null): (SlowCall | Pick<SlowCall, 'id'>)[] {
    const known = this.calls.findIndex(({ id }) => id === seen);
    return this.calls.map((call, index) => (known >= 0 && index >= known ? { id: call.id } : call));
  }

  private add(tree: CallTree): void {
    const { calls } = this;
    calls.unshift({ id: randomUUID(), endedAt: Date.now(), tree });
    const surplus = calls.filter((call) => call.tree.operation === tree.operation).at(MAX_FOR_EACH_OPERATION);
    if (surplus) calls.splice(calls.indexOf(surplus), 1);
    if (calls.length > MAX_CALLS) calls.pop();
  }
}
