import { expect, it } from '@jest/globals';
import fc from 'fast-check';
import { RecentCount } from './recent-count.js';

it('counts nothing older than its duration, and all of the last nineteen twentieths', () => {
  const gaps = fc.array(fc.oneof(fc.nat(30), fc.nat(300)), { maxLength: 60, size: 'max' });
  const property = fc.property(gaps, (steps) => {
    const count = new RecentCount(200);
    const times: number[] = [];
    let time = 0;
    for (const gap of steps) {
      time += gap;
      expect(count.at(time)).toBeLessThanOrEqual(times.filter((at) => time - at < 200).length);
      expect(count.at(time)).toBeGreaterThanOrEqual(times.filter((at) => time - at <= 190).length);
      count.add(time);
      times.push(time);
    }
  });
  fc.assert(property, { seed: 1 });
});

it('forgets everything when time runs backwards', () => {
  const count = new RecentCount(200);
  count.add(5000);
  count.add(0);
  expect(count.at(0)).toBe(1);
});
