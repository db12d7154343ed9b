import { afterEach, expect, it, jest } from '@jest/globals';
import { Log } from './log.js';

afterEach(() => void jest.useRealTimers());

it('writes one line per subject in 10 s, and counts the rest', () => {
  jest.useFakeTimers();
  const lines: string[] = [];
  const log = new Log({ warn: (line) => lines.push(line), error() {} });
  for (const subject of 'aaab') log.warn(subject, () => subject);
  jest.advanceTimersByTime(10_000);
  log.warn('a', () => 'a');
  expect(lines).toEqual(['a', 'b', 'a (and 2 more since the last such line)']);
});

function recording() {
  const lines: unknown[][] = [];
  const write = (...line: unknown[]) => void lines.push(line);
  return { lines, log: new Log({ warn: write, error: write }) };
}

it('writes an error once, with its stack if it has one', () => {
  const { lines, log } = recording();
  const error = new RangeError('secret');
  for (const thrown of [error, error]) log.error('a', 'a failed', thrown);
  log.error('b', 'b failed', null);
  expect(lines).toEqual([['a failed: RangeError', error.stack], ['b failed: a thrown object']]);
});

it('remembers 10,000 subjects, and forgets the oldest first', () => {
  jest.useFakeTimers();
  const { lines, log } = recording();
  const warn = (subject: number) => log.warn(String(subject), () => String(subject));
  for (let subject = 0; subject <= 10_000; subject++) warn(subject);
  [1, 0].forEach(warn);
  expect(lines.slice(10_000)).toEqual([['10000'], ['0']]);
});
