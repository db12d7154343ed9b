import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterEach, describe, expect, it } from '@jest/globals';
import { VersioningType, type ExecutionContext } from '@nestjs/common';
import { TimeboxModule, Timeout, type MetricsOptions } from 'nestjs-timebox';
import { Counter, register, Registry } from 'prom-client';
import { closeApps, PLATFORMS, startApp, type AppOptions } from '../support/app.js';
import { metric, series } from '../support/metrics.js';

afterEach(closeApps);

class Prices {
  @Timeout('20s') async get() {}
}
const start = (metrics: MetricsOptions = {}, options?: AppOptions) =>
  startApp({ providers: [Prices], timebox: { metrics }, ...options });

describe.each(PLATFORMS)('the route on %s', (platform) => {
  it('is there only with a path', async () => {
    expect((await (await start({}, { platform })).fetch('/metrics')).status).toBe(404);
  });

  it('takes the global prefix and no version, and does not count itself', async () => {
    const app = await start(
      { path: 'ops/metrics' },
      {
        platform,
        setup: (nest) =>
          nest.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI, defaultVersion: '1' }),
      },
    );
    const response = await app.fetch('/api/ops/metrics');
    expect(response.headers.get('content-type')).toMatch(/^text\/plain.*version=0\.0\.4/);
    expect(await response.text()).toContain('timebox_timeout_limit_seconds{class="Prices",method="get"} 20');
    expect(await app.metric('requests_total')).toBeUndefined();
  });

  it('asks every guard, class or instance', async () => {
    const has = (context: ExecutionContext, name: string) => name in context.getArgByIndex(0).query;
    class First {
      canActivate(context: ExecutionContext) {
        return has(context, 'a');
      }
    }
    const app = await start(
      { path: '/metrics', guards: [First, { canActivate: async (context) => has(context, 'b') }] },
      { platform },
    );
    const statuses = await Promise.all(
      ['a', 'b', 'a&b'].map(async (query) => (await app.fetch(`/metrics?${query}`)).status),
    );
    expect(statuses).toEqual([403, 403, 200]);
  });
});

it('has series at zero from boot, and again after resetMetrics', async () => {
  const app = await start();
  const read = () =>
    Promise.all(
      ['calls_total', 'timeouts_total', 'call_duration_seconds_count'].map((name) => app.metric(name)),
    );
  expect(await read()).toEqual([0, 0, 0]);
  await app.app.get(Prices).get();
  app.registry.resetMetrics();
  expect(await read()).toEqual([0, 0, 0]);
  await app.app.get(Prices).get();
  expect(await read()).toEqual([1, 0, 1]);
});

it('takes its switch and its buckets as text', async () => {
  const { app, registry } = await start({ buckets: '0.5, 30'.split(',') as never });
  await app.get(Prices).get();
  const buckets = await series(registry, 'timebox_call_duration_seconds_bucket');
  expect(buckets.map(({ labels }) => labels.le)).toEqual([0.5, 30, '+Inf']);
  await startApp({
    providers: [Prices],
    timebox: false,
    imports: [TimeboxModule.forRoot({ metrics: 'true' as never })],
  });
  expect(await metric(register, 'timebox_calls_total')).toBe(0);
});

it('takes a prefix and buckets', async () => {
  const { app, registry } = await start({ prefix: 'shop_', buckets: [30, 60] });
  await app.get(Prices).get();
  const buckets = await series(registry, 'shop_call_duration_seconds_bucket');
  expect(buckets.map(({ labels, value }) => [labels.le, value])).toEqual([
    [30, 1],
    [60, 1],
    ['+Inf', 1],
  ]);
});

it('uses the default registry, unless metrics are off', async () => {
  await startApp({ providers: [Prices], timebox: { metrics: false } });
  expect(register.getMetricsAsArray()).toEqual([]);
  await startApp({ providers: [Prices], timebox: false, imports: [TimeboxModule.forRoot()] });
  expect(await metric(register, 'timebox_calls_total')).toBe(0);
});

it('writes OpenMetrics the same at each scrape, and leaves that registry empty', async () => {
  const registry = new Registry<any>();
  registry.setContentType(Registry.OPENMETRICS_CONTENT_TYPE);
  const app = await start({ registry });
  const text = await registry.metrics();
  expect(text).toContain(
    '# TYPE timebox_timeouts counter\ntimebox_timeouts_total{class="Prices",method="get"} 0',
  );
  expect(await registry.metrics()).toBe(text);
  await app.close();
  expect(registry.getMetricsAsArray()).toEqual([]);
});

it("can be closed and made again on a registry, and leaves the user's metrics", async () => {
  const registry = new Registry();
  new Counter({ name: 'own_total', help: 'Own.', registers: [registry] }).inc();
  await (await start({ registry })).close();
  expect(await (await start({ registry })).metric('calls_total')).toBe(0);
  expect(await metric(registry, 'own_total')).toBe(1);
});

it('adds up applications on one registry, and refuses other buckets there', async () => {
  const registry = new Registry();
  for (const { app } of [await start({ registry }), await start({ registry })]) await app.get(Prices).get();
  await expect(start({ registry, buckets: [1] })).rejects.toThrow('another application on this registry');
  expect(await metric(registry, 'timebox_calls_total')).toBe(2);
  expect(await metric(registry, 'timebox_timeout_limit_seconds')).toBe(20);
});

it("refuses a name that is the user's", async () => {
  const registry = new Registry();
  new Counter({ name: 'timebox_retries_total', help: 'Own.', registers: [registry] });
  await expect(start({ registry })).rejects.toThrow(/timebox_retries_total.*metrics\.prefix/);
  expect(registry.getMetricsAsArray()).toHaveLength(1);
});

it('adds up counts, and not limits, across cluster workers', async () => {
  const script = fileURLToPath(new URL('cluster.mjs', import.meta.url));
  const { stdout } = await promisify(execFile)(process.execPath, [script], { timeout: 25_000 });
  expect(stdout).toContain('timebox_calls_total{class="Prices",method="get",outcome="success"} 3\n');
  expect(stdout).toContain('timebox_call_duration_seconds_count{class="Prices",method="get"} 3\n');
  expect(stdout).toContain('timebox_timeout_limit_seconds{class="Prices",method="get"} 20\n');
});
