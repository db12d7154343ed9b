import { describe, expect, it } from '@jest/globals';
import { runScript } from './script.js';

describe.each([
  ['Monitor()', 'as its last step', 'void this.run(count + 1, {});'],
  ['Monitor()', 'and then goes on', 'void this.run(count + 1, {}); await turn();'],
  ['Monitor()', 'from a timer', 'setImmediate(() => void this.run(count + 1, {}));'],
  ["Monitor(), Timeout('1h')", 'as its last step', 'void this.run(count + 1, {});'],
])('a method under %s that starts its own next run %s', (decorators, _when, startNext) => {
  it('keeps nothing of its earlier runs', async () => {
    const { alive, bytesPerRun } =
      await runScript(`import { currentSignal, Monitor, Timeout } from 'nestjs-timebox';
      const early = [];
      const heap = [];
      class Poller {
        async run(count, argument) {
          if (count < 100) early.push(new WeakRef(argument), new WeakRef(currentSignal()));
          await turn();
          if (count === 5000 || count === 25_000) {
            gc();
            heap.push(process.memoryUsage().heapUsed);
          }
          if (count === 25_000) {
            const alive = early.filter((ref) => ref.deref()).length;
            return print({ alive, bytesPerRun: (heap[1] - heap[0]) / 20_000 });
          }
          ${startNext}
        }
      }
      decorate(Poller, 'run', ${decorators});
      void new Poller().run(0, {});`);
    expect(alive).toBe(0);
    // No WeakRef can be had to the library's own record of a call, which takes some hundreds of bytes.
    expect(bytesPerRun).toBeLessThan(40);
  });
});
