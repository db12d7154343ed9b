import { afterEach, beforeEach, expect, it, jest } from '@jest/globals';
import type { AlarmDelivery } from '../../tasks/src/internal.js';
import { Dispatcher } from './dispatcher.js';
import type { Envelope } from './envelope.js';
import { Lane } from './lane.js';

const ALARM: Envelope = { store: 'app', group: 'ours', kind: 'order', message: '1', strays: 0, waits: 0 };

beforeEach(() => void jest.useFakeTimers());
afterEach(() => void jest.useRealTimers());

function dispatcherWith(deliver: AlarmDelivery) {
  const dispatcher = new Dispatcher('app', 'ours', new AbortController().signal);
  dispatcher.add('order', new Lane(1, deliver));
  return dispatcher;
}

async function outcome(dispatcher: Dispatcher, envelope: Envelope) {
  const began = performance.now();
  const result = dispatcher.dispatch(envelope).then((next) => ({ next, took: performance.now() - began }));
  await jest.runAllTimersAsync();
  return result;
}

it.each([
  ['a kind that nobody handles', { kind: 'other' }, 12],
  ['another store of its own group', { store: 'other' }, 12],
  ['another store of another group', { store: 'other', group: 'theirs' }, 0],
])('stops passing on a message of %s', async (_, changes, expected) => {
  const deliver = jest.fn<AlarmDelivery>();
  const dispatcher = dispatcherWith(deliver);
  let passes = 0;
  let { next } = await outcome(dispatcher, { ...ALARM, ...changes });
  for (; next && passes < 100; passes++) ({ next } = await outcome(dispatcher, next.envelope));
  expect([passes, deliver.mock.calls.length]).toEqual([expected, 0]);
});

it('does not spin on a message that is always wanted again at once', async () => {
  const deliver = jest.fn(async () => 0);
  expect((await outcome(dispatcherWith(deliver), ALARM)).next).toMatchObject({ envelope: ALARM });
  expect(deliver.mock.calls.length).toBeLessThan(200);
});

it('holds a message that came far too early before it sends the rest of the wait', async () => {
  const dispatcher = dispatcherWith(async () => 60_000);
  expect(await outcome(dispatcher, ALARM)).toEqual({ took: 250, next: { envelope: ALARM, delay: 59_750 } });
});

it('gives back what waits for a slot as soon as it stops', async () => {
  const dispatcher = dispatcherWith(() => new Promise(() => undefined));
  void dispatcher.dispatch(ALARM);
  const waiting = outcome(dispatcher, ALARM);
  dispatcher.stop();
  expect(await waiting).toMatchObject({ took: 250, next: { envelope: ALARM } });
});
