import { describe, expect, it, jest } from '@jest/globals';
import { CircuitBreaker, Fallback, Retryable, sleep, Timeout, withTimeout } from 'nestjs-timebox';
import { defer } from 'rxjs';
import { advance, decorate, failing, settle, useApplication, watch } from '../support/kinds.js';

const app = useApplication();

/** Callers that come while a run is going share its promise. */
function share(load: () => Promise<unknown>) {
  let pending: Promise<unknown> | undefined;
  return async () => (pending ??= load().finally(() => (pending = undefined)));
}

/** Each runs `work` in a scope that ends after 10 ms. */
const firstCallers: [string, (work: () => Promise<unknown>) => unknown][] = [
  [
    'is cancelled by a signal',
    (work) => {
      const controller = new AbortController();
      setTimeout(() => controller.abort(), 10);
      watch(app.service.run({ signal: controller.signal }, work));
    },
  ],
  [
    'loses its subscriber',
    (work) => {
      const subscription = decorate([Timeout('1h')], () => defer(work))().subscribe();
      setTimeout(() => subscription.unsubscribe(), 10);
    },
  ],
  ['times out', (work) => watch(withTimeout(10, work))],
];

describe.each(firstCallers)('when the caller that began shared work %s', (how, callFirst) => {
  const slowLoad = () => share(decorate([Timeout('1h')], () => sleep(50).then(() => 'fresh')));

  function callSecond(decorator: any) {
    const load = slowLoad();
    callFirst(load);
    return settle(decorate([decorator], load)());
  }

  it('another caller retries', async () => {
    expect(await callSecond(Retryable({ delay: 5, jitter: 'none' }))).toEqual({ value: 'fresh', after: 65 });
  });

  it('another caller falls back', async () => {
    expect(await callSecond(Fallback({ value: 'spare' }))).toEqual({ value: 'spare', after: 10 });
  });

  // The timeout of an attempt cannot be told from that of the shared work itself, and says that the work is slow.
  const state = how === 'times out' ? 'open' : 'closed';
  it(`another caller's breaker is ${state}`, async () => {
    const settled = await callSecond(CircuitBreaker({ name: 'second', window: { calls: 1 } }));
    expect(settled).toEqual({ error: expect.anything(), after: 10 });
    expect(app.service.breaker('second').state).toBe(state);
  });

  it('that caller itself neither retries nor falls back', async () => {
    const [body, spare] = [jest.fn(slowLoad()), jest.fn()];
    callFirst(decorate([Retryable({ delay: 5 }), Fallback(spare)], body));
    await advance(1000);
    expect(body).toHaveBeenCalledTimes(1);
    expect(spare).not.toHaveBeenCalled();
  });
});

describe('three retrying callers that share one retried promise', () => {
  const wrapped = (load: () => Promise<unknown>) => () =>
    load().catch((cause) => Promise.reject(new Error('no token', { cause })));

  it.each([
    ['pass its error on', (load: () => Promise<unknown>) => load],
    ['wrap its error as a cause', wrapped],
  ])('make three attempts in all when they %s', async (_name, handle) => {
    const attempt = jest.fn(() => Promise.reject(new Error('down')));
    const caller = decorate([Retryable()], handle(share(decorate([Retryable()], attempt))));
    const { value } = await settle(Promise.allSettled([caller(), caller(), caller()]));
    expect(value.map(({ status }: any) => status)).toEqual(['rejected', 'rejected', 'rejected']);
    expect(attempt).toHaveBeenCalledTimes(3);
  });

  it('do not stop a later call from retrying the same error object', async () => {
    const attempt = failing();
    const load = decorate([Retryable()], async () => attempt());
    const caller = decorate([Retryable()], share(load));
    await settle(Promise.allSettled([caller(), caller(), caller()]));
    attempt.mockClear();
    await settle(load());
    expect(attempt).toHaveBeenCalledTimes(3);
  });
});
