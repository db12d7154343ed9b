import { afterEach, expect, it, jest } from '@jest/globals';
import { BulkheadFullError } from '../errors/errors.js';
import type { TimeboxEvent } from '../runtime/events.js';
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

it('has a line for each event that an operator should see, and never names a key', () => {
  const { lines, log } = recording();
  const about = { operation: 'A.b', attempt: 2, error: new RangeError() };
  const events: TimeboxEvent[] = [
    { type: 'fallback', ...about },
    { type: 'retry-stop', ...about, reason: 'not_retryable' },
    { type: 'retry-stop', ...about, reason: 'attempts' },
    { type: 'retry', ...about, error: undefined, delayMs: 10.4 },
    { type: 'timeout', ...about, timeoutMs: 5 },
    { type: 'rejected', ...about, name: 'db', error: new BulkheadFullError('db') },
    { type: 'circuit', name: 'db', state: 'open', key: 'secret' },
    { type: 'circuit', name: 'db', state: 'closed' },
  ];
  for (const event of events) log.event(event);
  expect(lines.flat()).toEqual([
    'A.b gave up after attempt 2 with RangeError (reason: attempts)',
    'A.b failed on attempt 2 with an unwanted result; retrying in 10 ms',
    'A.b timed out after 5 ms on attempt 2',
    'A.b was refused. The bulkhead db is full',
    'The circuit db is open for one of its keys',
    'The circuit db is closed',
  ]);
});
