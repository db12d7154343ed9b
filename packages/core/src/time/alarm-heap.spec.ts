import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { AlarmHeap, type Alarm } from './alarm-heap.js';

it('agrees with a sorted list through any adds and removals', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(2), fc.nat(50)), { maxLength: 200, size: 'max' }), (steps) => {
      const heap = new AlarmHeap();
      const list: (Alarm & { time: number })[] = [];
      for (const [action, n] of steps) {
        if (action > 0 || list.length === 0) {
          const alarm = { ticket: undefined, ring() {}, time: n };
          heap.add(alarm, n);
          list.push(alarm);
        } else heap.remove(list.splice(n % list.length, 1)[0].ticket as number);
      }
      const drained = Array.from({ length: heap.size }, () => [
        heap.earliest,
        (heap.remove(0) as (typeof list)[0]).time,
      ]);
      expect(drained).toEqual(list.sort((a, b) => a.time - b.time).map(({ time }) => [time, time]));
    }),
  );
});
