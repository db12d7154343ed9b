import 'reflect-metadata';
import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, it } from 'node:test';
import { Controller, type INestMicroservice, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  type ClientProxy,
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  RpcException,
  Transport,
} from '@nestjs/microservices';
import { lastValueFrom, Observable } from 'rxjs';
import { freePort } from '../../support/free-port.js';
import { DECORATORS, type Decorators, twins } from '../support/twins.js';

describe("Nest's ClientProxy behind a decorated method", () => {
  let server: INestMicroservice;
  let client: ClientProxy;
  let arrived: number[];
  let failures: number;

  @Controller()
  class Listener {
    @EventPattern('created')
    created(id: number) {
      arrived.push(id);
    }

    @MessagePattern('price')
    price(id: number) {
      if (arrived.push(id) <= failures) throw new RpcException('busy');
      return id * 10;
    }

    @MessagePattern('ping')
    ping() {
      return 'pong';
    }
  }

  @Module({ controllers: [Listener] })
  class ListenerModule {}

  before(async () => {
    const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: await freePort() } } as const;
    server = await NestFactory.createMicroservice(ListenerModule, { ...tcp, logger: false });
    await server.listen();
    client = ClientProxyFactory.create(tcp);
    await client.connect();
  });
  after(async () => {
    await client.close();
    await server.close();
  });
  beforeEach(() => {
    arrived = [];
    failures = 0;
  });

  /** All that was sent so far. The connection keeps order, but the first ping may overtake a packet not yet written. */
  async function received() {
    await lastValueFrom(client.send('ping', 1));
    await lastValueFrom(client.send('ping', 2));
    return arrived;
  }

  const PLACES = {
    "a class's timeout": ({ Timeout }: Decorators) => ({
      onClass: Timeout('10s'),
      onMethod: () => undefined,
    }),
    "a method's timeout": ({ Timeout }: Decorators) => ({
      onClass: () => undefined,
      onMethod: Timeout('10s'),
    }),
    "a method's retry": ({ Retryable }: Decorators) => ({
      onClass: () => undefined,
      onMethod: Retryable({ delay: 1 }) as MethodDecorator,
    }),
  };

  function ordersWith(place: keyof typeof PLACES, decorators: Decorators) {
    const { onClass, onMethod } = PLACES[place](decorators);
    @onClass
    class Orders {
      @onMethod
      created(id: number) {
        return client.emit('created', id);
      }

      @onMethod
      typedCreated(id: number): Observable<unknown> {
        return client.emit('created', id);
      }

      @onMethod
      price(id: number) {
        return client.send('price', id);
      }

      @onMethod
      typedPrice(id: number): Observable<number> {
        return client.send('price', id);
      }
    }
    return new Orders();
  }

  const SIGNATURES = [
    { signature: 'no return type', emit: 'created', send: 'price' },
    { signature: 'the return type Observable', emit: 'typedCreated', send: 'typedPrice' },
  ] as const;

  for (const { signature, emit, send } of SIGNATURES) {
    for (const place of Object.keys(PLACES) as (keyof typeof PLACES)[]) {
      describe(`with ${signature}, under ${place}`, () => {
        twins('emits each event though nobody subscribes', async (decorators) => {
          const orders = ordersWith(place, decorators);
          for (const id of [1, 2, 3]) orders[emit](id);
          assert.deepEqual(await received(), [1, 2, 3]);
        });

        twins('emits each event once when the caller subscribes', async (decorators) => {
          const orders = ordersWith(place, decorators);
          for (const id of [1, 2, 3]) await lastValueFrom(orders[emit](id));
          assert.deepEqual(await received(), [1, 2, 3]);
        });

        twins('sends a message for each subscription, and none without', async (decorators) => {
          const orders = ordersWith(place, decorators);
          orders[send](1);
          const price = orders[send](2);
          assert.deepEqual(await received(), []);
          assert.deepEqual([await lastValueFrom(price), await lastValueFrom(price)], [20, 20]);
          assert.deepEqual(await received(), [2, 2]);
        });
      });
    }

    it(`sends a message again when it is retried, with ${signature}`, async () => {
      failures = 2;
      assert.equal(await lastValueFrom(ordersWith("a method's retry", DECORATORS)[send](7)), 70);
      assert.deepEqual(await received(), [7, 7, 7]);
    });
  }
});
