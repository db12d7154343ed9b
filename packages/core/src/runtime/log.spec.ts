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
