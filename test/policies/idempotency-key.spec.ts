import { expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import {
  Coalesce,
  detach,
  Detached,
  Hedge,
  idempotencyKey,
  Retryable,
  sleep,
  Timeout,
  TimeboxConfigError,
  withTimeout,
} from 'nestjs-timebox';
import { defer, lastValueFrom, throwError } from 'rxjs';
import { appsOnFakeTime, outcomeAfter, pass } from '../support/fake-time.js';

const start = appsOnFakeTime();
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const RETRY = { maxAttempts: 3, delay: 10, jitter: 'none', retryExhausted: true } as const;

@Injectable()
class Payments {
  readonly keys: string[] = [];

  get distinct() {
    return new Set(this.keys).size;
  }

  readonly fail = (effect = 'charge'): Promise<never> => {
    this.keys.push(idempotencyKey(effect));
    return Promise.reject(new Error('down'));
  };

  @Retryable(RETRY) async retried(body: () => Promise<unknown>) {
    return body();
  }

  @Retryable(RETRY) notAsync(body: () => Promise<unknown>) {
    return body();
  }

  @Retryable(RETRY) stream() {
    this.keys.push(idempotencyKey('charge'));
    return defer(() => (this.keys.push(idempotencyKey('charge')), throwError(() => new Error('down'))));
  }

  @Retryable(RETRY) @Coalesce({ key: () => 'all' }) async sharedAndRetried(body: () => Promise<unknown>) {
    return body();
  }

  @Coalesce({ key: () => 'all' }) async shared(body: () => Promise<unknown>) {
    return body();
  }

  @Hedge({ delay: 10 }) async hedged(body: () => Promise<unknown>) {
    return body();
  }

  @Timeout(100) async limited(body: () => Promise<unknown>) {
    return body();
  }

  @Detached() async apart(body: () => Promise<unknown>) {
    return body();
  }
}

it.each<[string, number, (it: Payments) => Promise<unknown>]>([
  ['a retry', 3, (it) => it.retried(it.fail)],
  ['a retry of a method that is not async', 3, (it) => it.notAsync(it.fail)],
  ['a retry of a stream', 6, (it) => lastValueFrom(it.stream())],
  ['a retry around other calls', 3, (it) => it.retried(() => it.limited(() => withTimeout(50, it.fail)))],
  ['nested retries', 9, (it) => it.retried(() => it.retried(it.fail))],
  ['a retry inside a shared run', 3, (it) => it.sharedAndRetried(it.fail)],
  ['a retry around a shared run', 3, (it) => it.retried(() => it.shared(it.fail))],
  [
    'a hedge',
    2,
    (it) =>
      it.hedged(() =>
        sleep(20)
          .then(() => it.fail())
          .catch(() => sleep(50)),
      ),
  ],
  [
    'attempts that ask after their limit',
    3,
    (it) => it.retried(() => it.limited(() => pause(500).then(() => it.fail()))),
  ],
  [
    'work that outlives its failed attempt',
    3,
    (it) =>
      it.retried(() => Promise.all([pause(200).then(() => it.fail()), Promise.reject(new Error('down'))])),
  ],
])('is one key for all attempts of %s, and another for the next call', async (_name, attempts, run) => {
  const { it: payments } = await start(Payments);
  await outcomeAfter(2000, run(payments));
  expect([payments.keys.length, payments.distinct]).toEqual([attempts, 1]);
  await outcomeAfter(2000, run(payments));
  expect([payments.keys.length, payments.distinct]).toEqual([2 * attempts, 2]);
});

it('is that of a shared run for a caller who has joined it, and then retries', async () => {
  const { it: payments } = await start(Payments);
  const run = () => payments.shared(() => sleep(5).then(() => payments.fail()));
  let tries = 0;
  const once = () => (tries++ === 0 ? run() : Promise.resolve());
  await outcomeAfter(500, Promise.allSettled([payments.retried(once), payments.retried(run)]));
  expect([payments.keys.length, payments.distinct]).toEqual([3, 1]);
});

it('differs for each effect, and for calls that run side by side', async () => {
  const { it: payments } = await start(Payments);
  const effects = ['charge', 'refund', '\ud800', '\ud801'];
  const body = () => Promise.all(effects.map((effect) => payments.fail(effect)));
  await outcomeAfter(100, Promise.allSettled([payments.retried(body), payments.retried(body)]));
  expect([payments.keys.length, payments.distinct]).toEqual([24, 8]);
  for (const key of payments.keys)
    expect(key).toMatch(/^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
});

it.each<[string, (it: Payments, ask: () => Promise<unknown>) => Promise<unknown>]>([
  ['outside a scope', (_it, ask) => ask()],
  ['under a call that neither retries nor hedges', (it, ask) => it.limited(ask)],
  ['in detach()', (it, ask) => it.retried(() => detach(ask))],
  ['in a @Detached() method', (it, ask) => it.retried(() => it.apart(ask))],
  [
    'in a timer that outlives a call which succeeded',
    (it, ask) => it.retried(async () => void pause(10).then(ask)),
  ],
])('is new each time %s', async (_name, run) => {
  const { it: payments } = await start(Payments);
  await outcomeAfter(
    100,
    run(payments, () => Promise.allSettled([payments.fail(), payments.fail()])),
  );
  expect([payments.keys.length, payments.distinct]).toEqual([2, 2]);
});

it('is new in a timer of a failed attempt, once a minute has passed', async () => {
  const { it: payments } = await start(Payments);
  const body = () => (setTimeout(() => void payments.fail().catch(() => undefined), 61_000), payments.fail());
  await outcomeAfter(100, payments.retried(body));
  await pass(61_000);
  expect([payments.keys.length, payments.distinct]).toEqual([6, 4]);
});

it.each<[string, number, (it: Payments) => Promise<unknown>]>([
  ['a loop', 1, (it) => it.retried(() => Promise.all([it.fail(), it.fail()]))],
  [
    'a loop over a method that retries',
    1,
    (it) => it.retried(() => Promise.allSettled([it.retried(it.fail), it.retried(it.fail)])),
  ],
  [
    'a loop that names its effects apart',
    0,
    (it) => it.retried(() => Promise.all([it.fail('a'), it.fail('b')])),
  ],
  ['nested retries', 0, (it) => it.retried(() => it.retried(it.fail))],
  ['a hedge', 0, (it) => it.retried(() => it.hedged(() => it.fail().catch(() => sleep(50))))],
])('under %s the log has %d warnings of an effect that is named twice', async (_name, count, run) => {
  const { it: payments, logs } = await start(Payments);
  await outcomeAfter(2000, run(payments));
  expect(payments.keys.length).toBeGreaterThan(1);
  expect(logs.warn.filter((line) => line.includes('the same effect twice'))).toHaveLength(count);
});

it.each([undefined, '', 7])('refuses the effect %p', (effect) => {
  expect(() => idempotencyKey(effect as string)).toThrow(TimeboxConfigError);
});
