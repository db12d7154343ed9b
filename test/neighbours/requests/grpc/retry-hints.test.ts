import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { Metadata, status } from '@grpc/grpc-js';
import { RpcException } from '@nestjs/microservices';
import { CircuitBreaker, RateLimit, Retryable, Timeout } from 'nestjs-timebox';
import { ONE_REQUEST } from './methods.js';
import { hang, HOSTS, INHERITING_HOSTS, MAY_HANG, serve } from './server.js';

const retried = () => Retryable({ delay: 1 });

/** A client in another service, with three attempts of its own. */
class Caller {
  attempts = 0;

  constructor(private readonly request: () => Promise<unknown>) {}

  @Retryable({ delay: 1, maxDelay: '1s' }) async call() {
    this.attempts++;
    return this.request();
  }
}

const busy = (metadata?: Metadata) => new RpcException({ code: status.ABORTED, message: 'Busy', metadata });

// Without inheritAppConfig no filter of the module's sees the application's errors.
const FAILURES = [
  { name: 'a timeout', hosts: HOSTS, fail: hang, limit: 20, code: 'DEADLINE_EXCEEDED' },
  {
    name: 'an RpcException',
    hosts: INHERITING_HOSTS,
    fail: () => Promise.reject(busy()),
    limit: '1m',
    code: 'ABORTED',
  },
  {
    name: 'a plain Error',
    hosts: INHERITING_HOSTS,
    fail: () => Promise.reject(new Error()),
    limit: '1m',
    code: 'UNKNOWN',
  },
] as const;

for (const { name, hosts, fail, code, limit } of FAILURES) {
  for (const host of hosts) {
    describe(`when a retry in ${host} has given up on ${name}`, () => {
      for (const method of ONE_REQUEST) {
        it(`the trailers of ${method.name} say x-should-retry: false`, MAY_HANG, async (t) => {
          const { ask } = await serve(t, { host, method, work: fail, beneath: [retried(), Timeout(limit)] });
          const ending = await ask();
          assert.deepEqual([ending.code, ending.trailers.get('x-should-retry')], [code, ['false']]);
        });
      }

      it("the caller's retry stops, after 3 attempts in all", MAY_HANG, async (t) => {
        const work = t.mock.fn(() => fail());
        const { request } = await serve(t, { host, work, beneath: [retried(), Timeout(limit)] });
        await assert.rejects(new Caller(request).call());
        assert.equal(work.mock.callCount(), 3);
      });
    });
  }

  it(`a caller retries ${name} that the server has not retried`, MAY_HANG, async (t) => {
    const work = t.mock.fn(() => fail());
    const { request } = await serve(t, { work, beneath: [Timeout(limit)] });
    await assert.rejects(new Caller(request).call());
    assert.equal(work.mock.callCount(), 3);
  });
}

it(
  "x-should-retry joins an RpcException's metadata, and does not change that object",
  MAY_HANG,
  async (t) => {
    const metadata = Metadata.fromHttp2Headers({ 'x-order': '7' });
    const { ask } = await serve(t, { work: () => Promise.reject(busy(metadata)), beneath: [retried()] });
    const { code, details, trailers } = await ask();

    assert.deepEqual([code, details], ['ABORTED', 'Busy']);
    assert.deepEqual([trailers.get('x-order'), trailers.get('x-should-retry')], [['7'], ['false']]);
    assert.deepEqual(metadata.getMap(), { 'x-order': '7' });
  },
);

for (const host of HOSTS) {
  describe(`a refusal from ${host}`, () => {
    it('has retry-after in its trailers while a circuit is open', MAY_HANG, async (t) => {
      const beneath = [CircuitBreaker({ window: { calls: 1 }, openFor: '1m' })];
      const { ask } = await serve(t, { host, beneath, work: () => Promise.reject(new Error()) });
      await ask();
      const { trailers } = await ask();
      assert.match(String(trailers.get('retry-after')), /^[56]\d$/);
      assert.deepEqual(trailers.get('x-should-retry'), []);
    });

    it(
      "is not retried by a caller whose maxDelay is below a rate limit's retry-after",
      MAY_HANG,
      async (t) => {
        const { request } = await serve(t, { host, beneath: [RateLimit({ limit: 1, per: '1m' })] });
        await request();
        const caller = new Caller(request);
        await assert.rejects(caller.call(), { code: status.UNAVAILABLE });
        assert.equal(caller.attempts, 1);
      },
    );
  });
}
