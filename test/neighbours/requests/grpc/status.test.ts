import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { Metadata, status } from '@grpc/grpc-js';
import { RpcException } from '@nestjs/microservices';
import { Bulkhead, CircuitBreaker, RateLimit, Timeout } from 'nestjs-timebox';
import { until } from '../nest.js';
import { ok, replyOf, type Ending } from './client.js';
import { CLIENT_STREAM, METHODS, ONE_REQUEST, TWO_WAY } from './methods.js';
import { hang, HOSTS, INHERITING_HOSTS, MAY_HANG, serve, twins } from './server.js';

function assertStatus({ code, details }: Ending, expected: string, words: RegExp) {
  assert.equal(code, expected);
  assert.match(details, words);
  assert.doesNotMatch(details, /Orders|handle|Accounts|lookUp|quota/);
}

for (const host of HOSTS) {
  describe(`the status from ${host}`, () => {
    for (const method of METHODS) {
      twins(`is OK when ${method.name} answers`, { requestTimeout: '1m' }, async (t, timebox) => {
        const { ask } = await serve(t, { host, method, timebox });
        assert.deepEqual(replyOf(await ask()), ok('done'));
      });

      it(`is DEADLINE_EXCEEDED when ${method.name} passes its @Timeout`, MAY_HANG, async (t) => {
        const { ask } = await serve(t, { host, method, work: hang, beneath: [Timeout(20)] });
        assertStatus(await ask(), 'DEADLINE_EXCEEDED', /timed out/);
      });

      it(`is UNAVAILABLE when a breaker refuses ${method.name}`, MAY_HANG, async (t) => {
        const { ask, service } = await serve(t, { host, method, above: [CircuitBreaker()] });
        service().breaker('OrdersController.handle').open();
        assertStatus(await ask(), 'UNAVAILABLE', /unavailable/);
      });
    }

    for (const method of ONE_REQUEST) {
      it(`is DEADLINE_EXCEEDED when ${method.name} passes requestTimeout`, MAY_HANG, async (t) => {
        const { ask } = await serve(t, { host, method, work: hang, timebox: { requestTimeout: 20 } });
        assertStatus(await ask(), 'DEADLINE_EXCEEDED', /timed out/);
      });
    }

    it('is UNAVAILABLE when a bulkhead is full', MAY_HANG, async (t) => {
      const work = t.mock.fn(hang);
      const { ask } = await serve(t, { host, work, beneath: [Bulkhead({ maxConcurrent: 1 })] });
      void ask();
      await until(() => work.mock.callCount());
      assertStatus(await ask(), 'UNAVAILABLE', /capacity/);
    });

    it('is UNAVAILABLE at a rate limit', MAY_HANG, async (t) => {
      const { ask } = await serve(t, { host, beneath: [RateLimit({ name: 'quota', limit: 1, per: '1m' })] });
      await ask();
      assertStatus(await ask(), 'UNAVAILABLE', /rate limit/);
    });

    for (const method of [...ONE_REQUEST, CLIENT_STREAM, TWO_WAY]) {
      twins(
        `is that of an RpcException from ${method.name}`,
        { requestTimeout: '1m' },
        async (t, timebox) => {
          const metadata = Metadata.fromHttp2Headers({ 'x-order': '7' });
          const error = new RpcException({ code: status.NOT_FOUND, message: 'No such order', metadata });
          const { ask } = await serve(t, { host, method, timebox, work: () => Promise.reject(error) });
          const { code, details, trailers } = await ask();
          assert.deepEqual([code, details], ['NOT_FOUND', 'No such order']);
          assert.deepEqual([trailers.get('x-order'), trailers.get('x-should-retry')], [['7'], []]);
        },
      );
    }

    twins('is UNKNOWN for a plain Error, whose message stays private', {}, async (t, timebox) => {
      const { ask } = await serve(t, { host, timebox, work: () => Promise.reject(new Error('Secret')) });
      const { code, details } = await ask();
      assert.deepEqual([code, details], ['UNKNOWN', 'Internal server error']);
    });
  });
}

for (const host of INHERITING_HOSTS) {
  describe(`the status from a guard in ${host}`, () => {
    for (const method of METHODS) {
      it(`is DEADLINE_EXCEEDED for a timeout before ${method.name}`, MAY_HANG, async (t) => {
        class Accounts {
          @Timeout(20) async lookUp() {
            await hang();
          }
        }
        const { ask } = await serve(t, { host, method, guard: () => new Accounts().lookUp() });
        assertStatus(await ask(), 'DEADLINE_EXCEEDED', /timed out/);
      });
    }

    it('is UNAVAILABLE for a refusal', MAY_HANG, async (t) => {
      class Accounts {
        @RateLimit({ limit: 1, per: '1m' }) async lookUp() {}
      }
      const accounts = new Accounts();
      const { ask } = await serve(t, { host, guard: () => accounts.lookUp() });
      await ask();
      const ending = await ask();
      assertStatus(ending, 'UNAVAILABLE', /rate limit/);
      assert.match(String(ending.trailers.get('retry-after')), /^[56]\d$/);
    });
  });
}
