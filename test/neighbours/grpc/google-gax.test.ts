import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { createRequire } from 'node:module';
import { describe, it, type TestContext } from 'node:test';
import { promisify } from 'node:util';
import { credentials, Server, ServerCredentials, status, type CallProperties } from '@grpc/grpc-js';
import { GrpcClient, LocationsClient } from 'google-gax';
import { withTimeout } from 'nestjs-timebox';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from '../support/twins.js';

/** The recipe of docs/grpc.md. */
const RECIPE = {
  'grpc.callInvocationTransformer': (call: CallProperties<unknown, unknown>) => ({
    ...call,
    callOptions: {
      ...call.callOptions,
      interceptors: [scopeInterceptor, ...(call.callOptions.interceptors ?? [])],
    },
  }),
};

/** With this and `sslCreds`, google-gax looks for no credentials and no metadata server. */
const auth = { getUniverseDomain: async () => 'googleapis.com' };

/** Gives a client that google-gax ships, which is generated like those of Google Cloud, and the calls at its server. */
async function start(t: TestContext, options: object) {
  const gax = new GrpcClient({ auth } as any);
  const protos = createRequire(import.meta.resolve('google-gax'))('../protos/locations.json');
  const { service } = (gax.loadProtoJSON(protos) as any).google.cloud.location.Locations;
  const calls = new EventEmitter();
  const server = new Server();
  server.addService(service, { getLocation: (...args: unknown[]) => calls.emit('call', ...args) });
  const port = await promisify(server.bindAsync.bind(server))(
    '127.0.0.1:0',
    ServerCredentials.createInsecure(),
  );
  t.after(() => server.forceShutdown());
  const endpoint = { servicePath: '127.0.0.1', port, 'grpc.enable_http_proxy': 0 };
  const client = new LocationsClient(gax, {
    ...endpoint,
    sslCreds: credentials.createInsecure(),
    ...options,
  });
  t.after(() => client.close());
  return { client, nextCall: () => once(calls, 'call') };
}

describe('a client of google-gax', () => {
  for (const [title, options, hasDeadline] of [
    ['drops the interceptors option', { interceptors: [scopeInterceptor] }, false],
    ["sends the scope's deadline with the recipe", RECIPE, true],
  ] as const) {
    it(title, MAY_HANG, async (t) => {
      const { client, nextCall } = await start(t, options);
      const result = withTimeout('1m', () => client.getLocation({ name: 'a' }, { timeout: 600_000 }));
      const [call, reply] = await nextCall();
      assert.equal(Number(call.getDeadline()) < Date.now() + 70_000, hasDeadline);
      reply(null, { name: 'a' });
      assert.equal((await result)[0].name, 'a');
    });
  }

  it('cancels its own retry with the recipe, and serves the next caller', MAY_HANG, async (t) => {
    const { client, nextCall } = await start(t, RECIPE);
    const backoffSettings = {
      initialRetryDelayMillis: 1,
      retryDelayMultiplier: 1,
      maxRetryDelayMillis: 1,
      initialRpcTimeoutMillis: 60_000,
      rpcTimeoutMultiplier: 1,
      maxRpcTimeoutMillis: 60_000,
      maxRetries: 5,
    };
    const retry = { retryCodes: [status.UNAVAILABLE], backoffSettings };
    const { result, abort } = abortable(() => client.getLocation({ name: 'a' }, { retry }));
    (await nextCall())[1]({ code: status.UNAVAILABLE });
    const cancelled = once((await nextCall())[0], 'cancelled');
    abort();
    await assert.rejects(result, { code: status.CANCELLED });
    await cancelled;

    const next = withTimeout('1m', async () => client.getLocation({ name: 'b' }));
    const [{ request }, reply] = await nextCall();
    reply(null, request);
    assert.equal((await next)[0].name, 'b');
  });
});
