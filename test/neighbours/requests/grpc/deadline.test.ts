import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import {
  CircuitBreaker,
  currentSignal,
  NoTimeout,
  remainingTime,
  Timeout,
  TimeoutError,
} from 'nestjs-timebox';
import { until } from '../nest.js';
import { ok, replyOf } from './client.js';
import { ONE_REQUEST } from './methods.js';
import { hang, HOSTS, MAY_HANG, serve } from './server.js';

const MINUTE = 60_000;
const within = (ms: number) => ({ deadline: Date.now() + ms });
const work = () => String(remainingTime());

/** The wire rounds a deadline up, and the call takes some of it. */
function assertAboutAMinute([left]: string[]) {
  assert.ok(Number(left) > MINUTE / 2 && Number(left) <= MINUTE + 1000, `${left} ms are left`);
}

for (const host of HOSTS) {
  describe(`a caller's deadline in ${host}`, () => {
    for (const method of ONE_REQUEST) {
      it(`shortens the requestTimeout of ${method.name}`, MAY_HANG, async (t) => {
        const { ask } = await serve(t, { host, method, work, timebox: { requestTimeout: '1h' } });
        assertAboutAMinute((await ask(within(MINUTE))).texts);
      });
    }

    it("shortens the handler's own @Timeout", MAY_HANG, async (t) => {
      const { ask } = await serve(t, { host, work, beneath: [Timeout('1h')] });
      assertAboutAMinute((await ask(within(MINUTE))).texts);
    });

    it('is the limit where there is no other, for its own call only', MAY_HANG, async (t) => {
      const { ask } = await serve(t, { host, work });
      assertAboutAMinute((await ask(within(MINUTE))).texts);
      assert.deepEqual(replyOf(await ask()), ok('Infinity'));
    });

    it('never lengthens the limit', MAY_HANG, async (t) => {
      const { ask } = await serve(t, { host, work, timebox: { requestTimeout: MINUTE } });
      assertAboutAMinute((await ask(within(60 * MINUTE))).texts);
    });

    it('does not bind a @NoTimeout() handler', MAY_HANG, async (t) => {
      const { ask } = await serve(t, {
        host,
        work,
        beneath: [NoTimeout()],
        timebox: { requestTimeout: '1h' },
      });
      assert.deepEqual(replyOf(await ask(within(MINUTE))), ok('Infinity'));
    });

    // The client cancels at its deadline too, just before the server's timer fires.
    it("aborts the handler's signal, and counts toward no breaker", MAY_HANG, async (t) => {
      let signal: AbortSignal | undefined;
      const { ask, service } = await serve(t, {
        host,
        work: () => ((signal = currentSignal()), hang()),
        beneath: [CircuitBreaker({ window: { calls: 1 } })],
      });
      assert.equal((await ask(within(400))).code, 'DEADLINE_EXCEEDED');
      await until(() => signal?.aborted);
      await delay(10);

      assert.ok(signal?.reason instanceof TimeoutError);
      assert.equal(service().breaker('OrdersController.handle').state, 'closed');
    });

    it("does not keep the server's own limit from counting toward a breaker", MAY_HANG, async (t) => {
      const beneath = [CircuitBreaker({ window: { calls: 1 } })];
      const { ask, service } = await serve(t, { host, work: hang, beneath, timebox: { requestTimeout: 50 } });
      await ask(within(MINUTE));
      assert.equal(service().breaker('OrdersController.handle').state, 'open');
    });
  });
}
