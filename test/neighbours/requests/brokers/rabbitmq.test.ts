import assert from 'node:assert/strict';
import { after, before, describe, type TestContext } from 'node:test';
import { Catch, type ArgumentsHost, type CallHandler, type ExecutionContext } from '@nestjs/common';
import { BaseRpcExceptionFilter, type RmqContext } from '@nestjs/microservices';
import { currentSignal } from 'nestjs-timebox';
import { tap } from 'rxjs';
import { startRabbitMq } from '../../../support/rabbitmq.js';
import { describeWith } from '../../support/describe-with.js';
import { NEST, until } from '../nest.js';
import { forEachFailure, PLAIN, TIMEOUTS } from './failures.js';
import { errorReply } from './microservice.js';
import { ack, consume, nack, type Consumer } from './rabbitmq-consumer.js';

const contextOf = (host: ArgumentsHost) => host.switchToRpc().getContext<RmqContext>();

/** An application's interceptor that acks on success and nacks on failure, noting each in `heard`. */
function settlingInterceptor(heard: string[]): Partial<Consumer> {
  const intercept = (host: ExecutionContext, next: CallHandler) =>
    next.handle().pipe(
      tap({
        complete: () => (heard.push('success'), ack(contextOf(host))),
        error: (error) => (heard.push(error.code ?? 'error'), nack(contextOf(host))),
      }),
    );
  return { handlersAck: false, setup: (app) => app.useGlobalInterceptors({ intercept }) };
}

/** An application's filter that nacks, noting each failure in `heard`. */
function nackingFilter(heard: string[] = []): Partial<Consumer> {
  @Catch()
  class Nacker extends BaseRpcExceptionFilter {
    override catch(error: any, host: ArgumentsHost) {
      heard.push(error.code ?? 'error');
      nack(contextOf(host));
      return super.catch(error, host);
    }
  }
  return { setup: (app) => app.useGlobalFilters(new Nacker()) };
}

describeWith('rabbitmq-server', 'epmd')(`RabbitMQ with manual acks, on Nest ${NEST}`, () => {
  let broker: Awaited<ReturnType<typeof startRabbitMq>>;
  before(async () => void (broker = await startRabbitMq()));
  after(() => broker?.close());

  /** Emits an event that fails, and waits for the broker to have its nack. */
  async function nackedEvent(t: TestContext, consumer: Consumer) {
    const service = await consume(t, broker.url, consumer);
    await service.emit('bad-event');
    await until(() => service.nacked().length > 0);
    return service;
  }

  async function assertGoesOn(service: Awaited<ReturnType<typeof consume>>, failed = 'bad-event') {
    assert.equal(await service.send('ping'), 'pong');
    assert.deepEqual(service.deliveries, [failed, 'ping']);
    assert.deepEqual(service.nacked(), [failed]);
    assert.equal(service.channels.size, 1);
  }

  /** The handler fails, and what it began calls `settle` after the nack. */
  async function settleLate(t: TestContext, consumer: Consumer, settle = ack) {
    let release!: () => void;
    const gate = new Promise<void>((resolve) => (release = resolve));
    let late!: Promise<RmqContext>;
    const service = await nackedEvent(t, {
      ...consumer,
      bad(context) {
        late = gate.then(() => (settle(context), context));
        return consumer.failure.fail();
      },
    });
    release();
    // The broker answers in order, so this fails if the ack has made it close the channel.
    const channel = (await late).getChannelRef();
    const channelIsOpen = await channel.prefetch(1).then(
      () => true,
      () => false,
    );
    return { service, channelIsOpen };
  }

  const ackUnlessAborted = (context: RmqContext) => void (currentSignal().aborted || ack(context));

  forEachFailure('answers a failed message with an error, and serves the next', async (failure, t) => {
    const bad = (context: RmqContext) => (ack(context), failure.fail());
    const { send } = await consume(t, broker.url, { failure, bad });
    await assert.rejects(send('bad-message'), errorReply(failure.code));
    assert.equal(await send('ping'), 'pong');
  });

  forEachFailure("an application's interceptor hears of a failure once, and nacks", async (failure, t) => {
    const heard: string[] = [];
    await assertGoesOn(await nackedEvent(t, { failure, ...settlingInterceptor(heard) }));
    assert.deepEqual(heard, [failure.code ?? 'error', 'success']);
  });

  forEachFailure("an application's filter hears of a failure once, and nacks", async (failure, t) => {
    const heard: string[] = [];
    await assertGoesOn(await nackedEvent(t, { failure, ...nackingFilter(heard) }));
    assert.deepEqual(heard, [failure.code ?? 'error']);
  });

  forEachFailure(
    "an ack after a filter's nack closes the channel, and the process lives",
    async (failure, t) => {
      const { channelIsOpen } = await settleLate(t, { failure, ...nackingFilter() });
      assert.equal(channelIsOpen, false);
    },
    PLAIN,
  );

  forEachFailure(
    "an ack after a timeout and a filter's nack leaves the channel open",
    async (failure, t) => {
      const { service, channelIsOpen } = await settleLate(t, { failure, ...nackingFilter() });
      assert.equal(channelIsOpen, true);
      await assertGoesOn(service);
    },
    TIMEOUTS,
  );

  forEachFailure(
    'a handler that has timed out can tell by its signal that it must not ack',
    async (failure, t) => {
      const { service } = await settleLate(t, { failure, ...nackingFilter() }, ackUnlessAborted);
      await assertGoesOn(service);
    },
    TIMEOUTS,
  );

  describe('nackOnInternalError', { skip: NEST < 12 && 'it came with Nest 12' }, () => {
    const nackOnInternalError = true;

    forEachFailure('nacks a failed event, and the queue goes on', async (failure, t) => {
      await assertGoesOn(await nackedEvent(t, { failure, nackOnInternalError }));
    });

    forEachFailure('nacks a failed message, and still answers it', async (failure, t) => {
      const service = await consume(t, broker.url, { failure, nackOnInternalError });
      await assert.rejects(service.send('bad-message'), errorReply(failure.code));
      await until(() => service.nacked().length > 0);
      await assertGoesOn(service, 'bad-message');
    });

    forEachFailure('does not nack again what a filter has nacked', async (failure, t) => {
      await assertGoesOn(await nackedEvent(t, { failure, nackOnInternalError, ...nackingFilter() }));
    });

    forEachFailure(
      'an ack after its nack closes the channel, and the process lives',
      async (failure, t) => {
        const { channelIsOpen } = await settleLate(t, { failure, nackOnInternalError });
        assert.equal(channelIsOpen, false);
      },
      PLAIN,
    );

    forEachFailure(
      'an ack after a timeout and its nack leaves the channel open',
      async (failure, t) => {
        const { service, channelIsOpen } = await settleLate(t, { failure, nackOnInternalError });
        assert.equal(channelIsOpen, true);
        await assertGoesOn(service);
      },
      TIMEOUTS,
    );
  });
});
