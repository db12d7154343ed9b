import type { Call } from '../pipeline/call.js';

/** The calls that have begun and not ended. Each knows its index, so adding and removing hash nothing. */
export class RunningCalls {
  private readonly calls: Call[] = [];

  get size(): number {
    return this.calls.length;
  }

  add(call: Call): void {
    call.index = this.calls.push(call) - 1;
  }

  remove(call: Call): void {
    const last = this.calls.pop() as Call;
    if (last !== call) {
      this.calls[call.index] = last;
      last.index = call.index;
    }
    call.index = -1;
  }
}
