import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Detached, remainingTime, sleep, Timeout, TimeoutError, withTimeout } from 'nestjs-timebox';
import { decorate, KINDS, settle, subject, useApplication, watch } from '../support/kinds.js';

useApplication();

describe.each(KINDS)('a detached method ($name)', (kind) => {
  const work = () => sleep(50).then(() => 'done');

  it("outlives its first caller's limit, so that another caller gets its result", async () => {
    const load = subject(kind, [Detached()], work);
    let pending!: Promise<unknown>;
    const first = watch(withTimeout(10, async () => (pending = load())));
    expect(await settle(pending)).toEqual({ value: 'done', after: 50 });
    expect(first).toEqual({ error: expect.any(TimeoutError), after: 10 });
  });

  it.each(['above', 'beneath'])('keeps its own limit, written %s', async (place) => {
    const decorators = [Timeout(30), Detached()];
    const load = subject(kind, place === 'above' ? decorators : decorators.toReversed(), work);
    let pending!: Promise<unknown>;
    watch(withTimeout(10, async () => (pending = load())));
    expect(await settle(pending)).toMatchObject({ error: { timeoutMs: 30 }, after: 30 });
  });
});

it('runs a detached method that is called in an aborted scope', async () => {
  const release = decorate([Detached(), Timeout(100)], async () => 'released');
  let released: unknown;
  await settle(withTimeout(10, () => sleep(50).catch(async () => (released = await release()))));
  expect(released).toBe('released');
});

it("detaches the methods of a class, and keeps the caller's own stores", async () => {
  const store = new AsyncLocalStorage<string>();
  @Detached()
  class Audit {
    async write() {
      return [remainingTime(), store.getStore()];
    }
  }
  const seen = await store.run('tenant', () => withTimeout(10, () => new Audit().write()));
  expect(seen).toEqual([Infinity, 'tenant']);
});
