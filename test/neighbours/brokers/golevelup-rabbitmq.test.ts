import assert from 'node:assert/strict';
import { after, before, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import {
  AmqpConnection,
  MessageHandlerErrorBehavior,
  RabbitMQModule,
  RabbitRPC,
  RabbitSubscribe,
} from '@golevelup/nestjs-rabbitmq';
import { Injectable, type Type } from '@nestjs/common';
import { currentSignal } from 'nestjs-timebox';
import { startRabbitMq } from '../../support/rabbitmq.js';
import { ERRORS, forEachFailure, OWN_TIMEOUT } from '../requests/brokers/failures.js';
import { startApp, until, type AppOptions } from '../requests/nest.js';
import { watchedQueue } from '../support/amqp-queue.js';
import { describeWith } from '../support/describe-with.js';
import { MAY_HANG } from '../support/twins.js';

const APPS = { 'plain Nest': false, 'requestTimeout: 300': { requestTimeout: 300 } } as const;
const FAILURES = { ...ERRORS, ...OWN_TIMEOUT };

describeWith('rabbitmq-server', 'epmd')('@golevelup/nestjs-rabbitmq', () => {
  let broker: Awaited<ReturnType<typeof startRabbitMq>>;
  before(async () => void (broker = await startRabbitMq()));
  after(() => broker?.close());

  function start(t: TestContext, timebox: AppOptions['timebox'], handlers: Type) {
    const rabbit = RabbitMQModule.forRoot({
      uri: broker.url,
      prefetchCount: 1,
      exchanges: [{ name: 'calls', type: 'direct' }],
    });
    return startApp(t, { timebox, imports: [rabbit], providers: [handlers] });
  }

  /** Publishes `job` and then `next`. With a prefetch of 1, `next` comes only once `job` is settled for good. */
  async function runJob(
    t: TestContext,
    timebox: AppOptions['timebox'],
    job: (run: number) => Promise<unknown>,
    {
      Limit = (): MethodDecorator => () => undefined,
      errorBehavior = MessageHandlerErrorBehavior.REQUEUE,
    } = {},
  ) {
    const { queue, queueOptions, publish, deadLetters } = await watchedQueue(t, broker.url);
    const deliveries: string[] = [];

    @Injectable()
    class Jobs {
      @RabbitSubscribe({ queue, queueOptions, errorBehavior })
      @Limit()
      async handle(name: string) {
        const run = deliveries.push(name);
        if (name === 'job') await job(run);
      }
    }

    const { metric } = await start(t, timebox, Jobs);
    publish('job');
    publish('next');
    await until(() => deliveries.includes('next'));
    return { deliveries, deadLetters, metric };
  }

  for (const [name, timebox] of Object.entries(APPS)) {
    it(`runs a job of 600 ms once (${name})`, MAY_HANG, async (t) => {
      // A second run is quick, so that a wrong result ends the test.
      const { deliveries } = await runJob(t, timebox, (run) => delay(run === 1 ? 600 : 0));
      assert.deepEqual(deliveries, ['job', 'next']);
    });

    for (const ms of [0, 600]) {
      it(`delivers the reply of an RPC handler that takes ${ms} ms (${name})`, MAY_HANG, async (t) => {
        const route = { exchange: 'calls', routingKey: `double-${ms}` };

        @Injectable()
        class Calls {
          @RabbitRPC({ ...route, errorBehavior: MessageHandlerErrorBehavior.NACK })
          async double({ value }: { value: number }) {
            await delay(ms);
            return { value: value * 2 };
          }
        }

        const { app } = await start(t, timebox, Calls);
        const reply = app.get(AmqpConnection).request({ ...route, payload: { value: 21 }, timeout: 5000 });
        assert.deepEqual(await reply, { value: 42 });
      });
    }
  }

  it('gives each job a scope of its own, and counts it', MAY_HANG, async (t) => {
    const signals = [currentSignal()];
    const { metric } = await runJob(t, {}, async (run) => {
      signals.push(currentSignal());
      if (run === 1) throw new Error('broken');
    });
    assert.equal(new Set(signals).size, 3);
    const labels = { transport: 'rmq' };
    assert.equal(await metric('requests_total', { ...labels, outcome: 'error' }), 1);
    assert.equal(await metric('requests_total', { ...labels, outcome: 'success' }), 2);
  });

  it("counts a job under its method's name, although the library binds that method", MAY_HANG, async (t) => {
    const { metric } = await runJob(t, {}, async () => undefined);
    assert.equal(await metric('requests_total', { route: 'Jobs.bound handle' }), undefined);
    assert.equal(await metric('requests_total', { route: 'Jobs.handle' }), 2);
  });

  forEachFailure(
    'nacks a failed job under errorBehavior NACK',
    async ({ timebox, Limit, fail }, t) => {
      const errorBehavior = MessageHandlerErrorBehavior.NACK;
      const { deliveries, deadLetters } = await runJob(t, timebox, fail, { Limit, errorBehavior });
      await until(() => deadLetters.length > 0);
      assert.deepEqual({ deliveries, deadLetters }, { deliveries: ['job', 'next'], deadLetters: ['job'] });
    },
    FAILURES,
  );

  forEachFailure(
    'runs a failed job again under errorBehavior REQUEUE',
    async ({ timebox, Limit, fail }, t) => {
      const failOnce = async (run: number) => run === 1 && fail();
      const { deliveries } = await runJob(t, timebox, failOnce, { Limit });
      assert.deepEqual(deliveries, ['job', 'job', 'next']);
    },
    FAILURES,
  );
});
