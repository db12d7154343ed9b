import { describe, expect, it } from '@jest/globals';
import { UsePolicy, type BulkheadOptions } from 'nestjs-timebox';
import {
  advance,
  busyFor,
  failing,
  KINDS,
  settle,
  subject,
  useApplication,
  watch,
} from '../support/kinds.js';

const oneRetry = { maxAttempts: 2, delay: 0, budget: { ratio: 0, minPerSecond: 0.1 } };
const app = useApplication({
  policies: {
    thrifty: { retry: oneRetry },
    frugal: { retry: oneRetry },
    reads: { bulkhead: { name: 'db', maxConcurrent: 1 } },
    writes: { bulkhead: { name: 'db', maxConcurrent: 1 } },
    narrow: { bulkhead: { maxConcurrent: 1 } },
    paced: { rateLimit: { limit: 1 } },
    touchy: { circuitBreaker: { window: { calls: 1 } } },
  },
});
const under = (policy: string, body: () => unknown) => subject(KINDS[0], [UsePolicy(policy)], body);

async function attemptsUnder(policy: string) {
  const body = failing();
  await settle(under(policy, body)());
  return body.mock.calls.length;
}

describe("a named policy's retry budget", () => {
  it('is one for all its methods, and apart from that of another policy', async () => {
    expect(await attemptsUnder('thrifty')).toBe(2);
    expect(await attemptsUnder('thrifty')).toBe(1);
    expect(await attemptsUnder('frugal')).toBe(2);
  });

  it('gets a retry back 10 s after it was spent', async () => {
    await attemptsUnder('thrifty');
    await advance(9000);
    expect(await attemptsUnder('thrifty')).toBe(1);
    await advance(1100);
    expect(await attemptsUnder('thrifty')).toBe(2);
  });
});

describe('the state of a named policy', () => {
  it.each([
    ['narrow', 'BULKHEAD_FULL', () => busyFor(100)],
    ['paced', 'RATE_LIMITED', () => 1],
    ['touchy', 'CIRCUIT_OPEN', () => Promise.reject(new Error('down'))],
  ])('is shared by the methods and runs of %s', async (policy, code, body) => {
    watch(under(policy, body)());
    await advance(1);
    const others = [under(policy, body)(), app.service.run(policy, async () => 1)].map(watch);
    await advance(1);
    expect(others.map(({ error }) => error?.code)).toEqual([code, code]);
  });

  it('can be operated before its first call', async () => {
    app.service.breaker('touchy').open();
    await expect(app.service.run('touchy', async () => 1)).rejects.toMatchObject({ code: 'CIRCUIT_OPEN' });
  });

  it('lets each user bring its own key function, but no other setting of its own', async () => {
    const run = (bulkhead: BulkheadOptions) =>
      app.service.run({ policy: 'narrow', bulkhead }, async () => 'ok');
    expect([await run({}), await run({ key: () => 'a' }), await run({ key: () => 'b' })]).toEqual([
      'ok',
      'ok',
      'ok',
    ]);
    expect(() => run({ maxQueue: 1 })).toThrow('maxQueue is 0');
  });

  it('cannot be shared between instances with no stateStore', () => {
    expect(() => app.service.configure({ paced: { rateLimit: { shared: true } } })).toThrow('no stateStore');
  });
});

describe('configure, for policies that no method uses', () => {
  const wider = { bulkhead: { maxConcurrent: 2 } };
  async function admitted() {
    const runs = ['reads', 'writes', 'reads'].map((name) =>
      watch(app.service.run(name, async () => busyFor(10))),
    );
    await advance(10);
    return runs.filter(({ error }) => !error).length;
  }

  it('refuses to give one name two settings, and changes nothing', async () => {
    expect(() => app.service.configure({ reads: wider })).toThrow(
      /bulkhead named 'db' has two settings: maxConcurrent is 2 for .*reads.* and 1 for .*writes/,
    );
    expect(await admitted()).toBe(1);
  });

  it("refuses another setting under a policy's own name", () => {
    expect(() => app.service.configure({ reads: { bulkhead: { name: 'narrow', maxQueue: 1 } } })).toThrow(
      "named 'narrow' has two settings",
    );
  });

  it('changes all users of a name together', async () => {
    app.service.configure({ reads: wider, writes: wider });
    expect(await admitted()).toBe(2);
  });
});
