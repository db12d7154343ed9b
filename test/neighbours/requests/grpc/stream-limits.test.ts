import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { remainingTime } from 'nestjs-timebox';
import { concat, map, of, timer } from 'rxjs';
import { ok, replyOf } from './client.js';
import { MANY_REQUESTS, SERVER_STREAM } from './methods.js';
import { HOSTS, MAY_HANG, serve, twins } from './server.js';

for (const host of HOSTS) {
  describe(`requestTimeout in ${host}`, () => {
    for (const method of MANY_REQUESTS) {
      twins(`does not apply to ${method.name}`, { requestTimeout: 20 }, async (t, timebox) => {
        const work = () => delay(50, String(remainingTime()));
        const { ask } = await serve(t, { host, method, timebox, work });
        assert.deepEqual(replyOf(await ask()), ok('Infinity'));
      });
    }

    twins("runs only to a server stream's first value", { requestTimeout: 200 }, async (t, timebox) => {
      const handler = () => concat(of({ text: 'first' }), timer(250).pipe(map(() => ({ text: 'second' }))));
      const { ask } = await serve(t, { host, method: SERVER_STREAM, timebox, handler });
      assert.deepEqual(replyOf(await ask()), ok('first', 'second'));
    });

    it('ends a server stream that has no first value in time', MAY_HANG, async (t) => {
      const handler = () => timer(2000).pipe(map(() => ({ text: 'late' })));
      const { ask } = await serve(t, {
        host,
        method: SERVER_STREAM,
        timebox: { requestTimeout: 20 },
        handler,
      });
      assert.deepEqual(replyOf(await ask()), { code: 'DEADLINE_EXCEEDED', texts: [] });
    });
  });
}
