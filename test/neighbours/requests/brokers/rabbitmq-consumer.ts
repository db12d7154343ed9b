import type { TestContext } from 'node:test';
import { Controller } from '@nestjs/common';
import { Ctx, EventPattern, MessagePattern, Transport, type RmqContext } from '@nestjs/microservices';
import { watchedQueue } from '../../support/amqp-queue.js';
import type { AppOptions } from '../nest.js';
import type { Failure } from './failures.js';
import { connectClient, startMicroservice } from './microservice.js';

export const ack = (context: RmqContext): void => context.getChannelRef().ack(context.getMessage());
export const nack = (context: RmqContext): void =>
  context.getChannelRef().nack(context.getMessage(), false, false);

export interface Consumer {
  failure: Failure;
  nackOnInternalError?: boolean;
  /** What the handlers of `bad-event` and `bad-message` do. Default: the failure's `fail`. */
  bad?: (context: RmqContext) => Promise<unknown>;
  /** Whether the handler of `ping` acks for itself. Default: true. */
  handlersAck?: boolean;
  setup?: AppOptions['setup'];
}

/**
 * Consumes a new queue with manual acks and a prefetch of 1, so a `ping` is answered only once the message before
 * it is settled.
 */
export async function consume(t: TestContext, url: string, consumer: Consumer) {
  const { failure, nackOnInternalError, bad = failure.fail, handlersAck = true, setup } = consumer;
  const { timebox, Limit } = failure;
  const channels = new Set<unknown>();
  const deliveries: string[] = [];
  function record(context: RmqContext) {
    channels.add(context.getChannelRef());
    deliveries.push(context.getPattern());
  }

  @Controller()
  class Handlers {
    @EventPattern('bad-event') @Limit() async badEvent(@Ctx() context: RmqContext) {
      record(context);
      await bad(context);
    }
    @MessagePattern('bad-message') @Limit() async badMessage(@Ctx() context: RmqContext) {
      record(context);
      await bad(context);
    }
    @MessagePattern('ping') ping(@Ctx() context: RmqContext) {
      record(context);
      if (handlersAck) ack(context);
      return 'pong';
    }
  }

  const { queue, queueOptions, deadLetters } = await watchedQueue(t, url);
  const transport = Transport.RMQ;
  const options = { urls: [url], queue, queueOptions };
  const server = { transport, options: { ...options, noAck: false, prefetchCount: 1, nackOnInternalError } };
  await startMicroservice(t, server, { timebox, setup, controllers: [Handlers] });
  return {
    ...(await connectClient(t, { transport, options })),
    deliveries,
    /** Those on which messages came. A second one means that the first broke. */
    channels,
    /** The patterns of the messages that were nacked. */
    nacked: () => deadLetters.map((packet: any) => packet.pattern),
  };
}
