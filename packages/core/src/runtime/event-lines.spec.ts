import { expect, it } from '@jest/globals';
import { BulkheadFullError } from '../errors/errors.js';
import { Log } from '../telemetry/log.js';
import { logEvent } from './event-lines.js';
import type { TimeboxEvent } from './order.js';

it('has a line for each event that an operator should see, and never names a key', () => {
  const lines: string[] = [];
  const log = new Log({ warn: (line) => lines.push(line), error() {} });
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
  for (const event of events) logEvent(log, event);
  expect(lines).toEqual([
    'A.b gave up after attempt 2 with RangeError (reason: attempts)',
    'A.b failed on attempt 2 with an unwanted result; retrying in 10 ms',
    'A.b timed out after 5 ms on attempt 2',
    'A.b was refused. The bulkhead db is full',
    'The circuit db is open for one of its keys',
    'The circuit db is closed',
  ]);
});
