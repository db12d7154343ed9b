import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { it, type TestContext } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { eventually } from '../../support/eventually.js';
import { startChild } from '../http/child.js';
import { serveHttp } from '../support/loopback-http.js';

const WITH_A_BOOT = { timeout: 30_000 };

/** Sentry and observe have no such features, or are given none. */
const QUIET = {
  DD_INSTRUMENTATION_TELEMETRY_ENABLED: 'false',
  DD_REMOTE_CONFIGURATION_ENABLED: 'false',
  DD_CRASHTRACKING_ENABLED: 'false',
  DD_TRACE_STARTUP_LOGS: 'false',
};

async function start(t: TestContext, agent: string) {
  const uploads: { path: string; body: string }[] = [];
  const collector = await serveHttp(t, (request, response) => {
    void buffer(request).then((bytes) => {
      const body = request.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes;
      uploads.push({ path: request.url!, body: body.toString() });
      response.end('{}');
    });
  });
  const env = { ...QUIET, DD_TRACE_AGENT_URL: collector, OBSERVE_ENDPOINT: collector };
  const service = startChild(new URL('monitored-service.js', import.meta.url), [agent, collector], env);
  t.after(service.stop);
  const url: string = await service.next();
  return {
    timeOut: async () => assert.equal((await fetch(`${url}/slow`)).status, 504),
    upload: (route: string) => eventually(() => uploads.find(({ path }) => path.startsWith(route)), 10_000),
    async ownRequest(method: string, path: string) {
      const outcome = service.next();
      await fetch(`${url}/own?${new URLSearchParams({ method, path }).toString()}`);
      return outcome;
    },
  };
}

async function assertBound(t: TestContext, app: Awaited<ReturnType<typeof start>>, requests: string[]) {
  for (const request of requests) {
    await t.test(`the application's own ${request} is still refused`, async () => {
      const [method, path] = request.split(' ');
      assert.equal(await app.ownRequest(method, path), 'TimeoutError');
    });
  }
}

it('Sentry', WITH_A_BOOT, async (t) => {
  const app = await start(t, 'sentry');
  await t.test('sends an error that a method reports after its timeout', async () => {
    await app.timeOut();
    assert.match((await app.upload('/api/1/envelope/')).body, /"type":"TimeoutError"/);
  });
  // The last is a route of Datadog's, which this process has not loaded.
  await assertBound(t, app, ['POST /api/1/envelope/', 'POST /api/1/envelope/?to=me', 'PUT /v0.4/traces']);
});

it('dd-trace', WITH_A_BOOT, async (t) => {
  const app = await start(t, 'datadog');
  await t.test('sends a batch whose timer began in a scope that has aborted', async () => {
    await app.timeOut();
    assert.match((await app.upload('/v0.4/traces')).body, /of the timed-out method/);
  });
  await assertBound(t, app, ['GET /v0.4/traces', 'POST /v1.0/stats', 'PUT /v2.1/config']);
});

it("Nest's observe", WITH_A_BOOT, async (t) => {
  const app = await start(t, 'observe');
  await t.test('sends its report of a request that timed out', async () => {
    await app.timeOut();
    assert.match((await app.upload('/applications/telemetry')).body, /\/slow.*504|504.*\/slow/);
  });
  await assertBound(t, app, ['POST /applications/telemetry']);
});
