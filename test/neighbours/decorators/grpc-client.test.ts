import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { after, before, beforeEach, describe, it } from 'node:test';
import { promisify } from 'node:util';
import * as grpc from '@grpc/grpc-js';
import { currentSignal, Timeout, TimeoutError } from 'nestjs-timebox';
import { DECORATORS, type Decorators, MAY_HANG, twins } from '../support/twins.js';

const serialize = (value: unknown) => Buffer.from(JSON.stringify(value));
const deserialize = (bytes: Buffer) => JSON.parse(bytes.toString());

const method = (name: string, responseStream: boolean) => ({
  path: `/shop.Stock/${name}`,
  requestStream: false,
  responseStream,
  requestSerialize: serialize,
  requestDeserialize: deserialize,
  responseSerialize: serialize,
  responseDeserialize: deserialize,
});

const SERVICE = { level: method('Level', false), hang: method('Hang', false), watch: method('Watch', true) };
const StockClient = grpc.makeGenericClientConstructor(SERVICE, 'Stock');

describe('a gRPC client behind decorated methods', () => {
  const server = new grpc.Server();
  const serverSaw = new EventEmitter();
  let client: InstanceType<typeof StockClient>;
  let requests: number;
  let failures: number;

  before(async () => {
    server.addService(SERVICE, {
      level({ request }: grpc.ServerUnaryCall<any, any>, answer: grpc.sendUnaryData<any>) {
        if (++requests <= failures) answer({ code: grpc.status.UNAVAILABLE, details: 'restarting' });
        else answer(null, { sku: request.sku, level: 7 });
      },
      hang(call: grpc.ServerUnaryCall<any, any>) {
        call.on('cancelled', () => serverSaw.emit('cancelled'));
      },
      watch(call: grpc.ServerWritableStream<any, any>) {
        requests++;
        for (const level of [3, 2, 1]) call.write({ level });
        if (!call.request.endless) call.end();
      },
    });
    const port = await promisify(server.bindAsync.bind(server))(
      '127.0.0.1:0',
      grpc.ServerCredentials.createInsecure(),
    );
    client = new StockClient(`ipv4:127.0.0.1:${port}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    await promisify(client.waitForReady.bind(client))(Infinity);
  });
  after(() => {
    client.close();
    server.forceShutdown();
  });
  beforeEach(() => {
    requests = 0;
    failures = 0;
  });

  const level = (sku: string) => promisify(client.level.bind(client))({ sku });

  function stockWith({ Retryable, Timeout }: Decorators) {
    @Timeout('10s')
    class Stock {
      opened?: unknown;

      level(sku: string) {
        return level(sku);
      }

      @Retryable({ delay: 1 })
      retriedLevel(sku: string) {
        return level(sku);
      }

      levelByCallback(sku: string, callback: grpc.requestCallback<unknown>) {
        return (this.opened = client.level({ sku }, callback));
      }

      watch(request = {}) {
        return (this.opened = client.watch(request));
      }

      @Timeout('10s')
      limitedWatch(request = {}) {
        return (this.opened = client.watch(request));
      }

      @Timeout('10s')
      async openWatch(request = {}) {
        return (this.opened = client.watch(request));
      }

      client() {
        return client;
      }
    }
    return new Stock();
  }

  twins("gives a unary call's answer", async (decorators) => {
    assert.deepEqual(await stockWith(decorators).level('tea'), { sku: 'tea', level: 7 });
    assert.equal(requests, 1);
  });

  twins("fails with a unary call's own error", async (decorators) => {
    failures = 1;
    const error = await stockWith(decorators)
      .level('tea')
      .catch((error: unknown) => error);
    assert.deepEqual([error.code, error.details], [grpc.status.UNAVAILABLE, 'restarting']);
    assert.ok(error.metadata instanceof grpc.Metadata);
  });

  it('retries a unary call that was UNAVAILABLE', async () => {
    failures = 2;
    assert.deepEqual(await stockWith(DECORATORS).retriedLevel('tea'), { sku: 'tea', level: 7 });
    assert.equal(requests, 3);
  });

  it('times out a unary call, which its signal can cancel on the server', MAY_HANG, async () => {
    class Stock {
      @Timeout('500ms')
      hang() {
        return new Promise((_resolve, reject) => {
          const call = client.hang({}, reject);
          currentSignal().addEventListener('abort', () => call.cancel());
        });
      }
    }
    const cancelled = once(serverSaw, 'cancelled');
    await assert.rejects(new Stock().hang(), TimeoutError);
    await cancelled;
  });

  twins('hands back the client, and the handle of a call with a callback', async (decorators) => {
    const stock = stockWith(decorators);
    assert.ok(stock.client() === client);
    const answer = await new Promise((resolve) => {
      assert.ok(stock.levelByCallback('tea', (_error, value) => resolve(value)) === stock.opened);
    });
    assert.deepEqual(answer, { sku: 'tea', level: 7 });
  });

  for (const watch of ['watch', 'limitedWatch', 'openWatch'] as const) {
    twins(`hands back the server stream itself from each call of ${watch}()`, async (decorators) => {
      const stock = stockWith(decorators);
      for (const call of [1, 2]) {
        const stream = await stock[watch]();
        assert.ok(stream === stock.opened);
        assert.deepEqual(await stream.toArray(), [{ level: 3 }, { level: 2 }, { level: 1 }]);
        assert.equal(requests, call);
      }
    });
  }

  twins('lets the caller cancel a server stream', async (decorators) => {
    const stream = stockWith(decorators).watch({ endless: true });
    await once(stream, 'data');
    stream.cancel();
    const [error] = await once(stream, 'error');
    assert.equal(error.code, grpc.status.CANCELLED);
  });
});
