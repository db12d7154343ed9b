import assert from 'node:assert/strict';
import { after, before, type TestContext } from 'node:test';
import { Catch, Controller, UseFilters } from '@nestjs/common';
import { BaseRpcExceptionFilter, EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { startMosquitto } from '../../../support/mosquitto.js';
import { startNats } from '../../../support/nats.js';
import { describeWith } from '../../support/describe-with.js';
import { NEST, until } from '../nest.js';
import { forEachFailure, type Failure } from './failures.js';
import { connectClient, errorReply, startMicroservice } from './microservice.js';

const BROKERS = [
  {
    name: 'NATS',
    binary: 'nats-server',
    start: startNats,
    at: (url: string) => ({ transport: Transport.NATS, options: { servers: [url] } }),
  },
  {
    name: 'MQTT',
    binary: 'mosquitto',
    start: startMosquitto,
    at: (url: string) => ({ transport: Transport.MQTT, options: { url } }),
  },
] as const;

async function serve(t: TestContext, options: object, { timebox, Limit, fail }: Failure) {
  const caught: unknown[] = [];
  const served: string[] = [];

  @Catch()
  class Recorder extends BaseRpcExceptionFilter {
    override catch(error: any, host: any) {
      caught.push(error.code);
      return super.catch(error, host);
    }
  }

  @Controller()
  class Handlers {
    @MessagePattern('bad-message') @Limit() async badMessage() {
      await fail();
    }
    @EventPattern('bad-event') @UseFilters(Recorder) @Limit() async badEvent() {
      await fail();
    }
    @EventPattern('good-event') goodEvent() {
      served.push('good-event');
    }
    @MessagePattern('ping') ping() {
      return 'pong';
    }
  }

  await startMicroservice(t, options, { timebox, controllers: [Handlers] });
  const client = await connectClient(t, options);
  // Nest does not wait for the broker to confirm its subscriptions. The last one is that of `ping`.
  await until(() => client.answers('ping'));
  return { ...client, caught, served };
}

for (const { name, binary, start, at } of BROKERS) {
  describeWith(binary)(`${name} on Nest ${NEST}`, () => {
    let broker: Awaited<ReturnType<typeof start>>;
    before(async () => void (broker = await start()));
    after(() => broker?.close());

    forEachFailure('answers a failed message with an error, and serves the next', async (failure, t) => {
      const { send } = await serve(t, at(broker.url), failure);
      await assert.rejects(send('bad-message'), errorReply(failure.code));
      assert.equal(await send('ping'), 'pong');
    });

    forEachFailure('hands a failed event to its filter once, and serves the next', async (failure, t) => {
      const { emit, caught, served } = await serve(t, at(broker.url), failure);
      await emit('bad-event');
      await until(() => caught.length > 0);
      await emit('good-event');
      await until(() => served.length > 0);
      assert.deepEqual({ caught, served }, { caught: [failure.code], served: ['good-event'] });
    });
  });
}
