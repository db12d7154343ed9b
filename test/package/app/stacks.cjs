// The same series come out of prom-client, its successor, and OpenTelemetry's Prometheus exporter.
const assert = require('node:assert/strict');
const { NestFactory } = require('@nestjs/core');
const { PrometheusExporter, PrometheusSerializer } = require('@opentelemetry/exporter-prometheus');
const { MeterProvider } = require('@opentelemetry/sdk-metrics');
const successor = require('@prometheus-io/client');
const { TimeboxModule, withTimeout } = require('nestjs-timebox');
const { TimeboxOtelModule } = require('nestjs-timebox/otel');
const { register } = require('prom-client');
const { AppModule, StockService } = require('../dist/app.module.js');

/** Without the labels that name the meter, and with the others in order. */
function seriesIn(text) {
  const lines = [...text.matchAll(/^(timebox_\w+)(?:{(.*)})? (\S+)/gm)].map(
    ([, name, labels = '', value]) => {
      const kept = labels.split(',').filter((label) => !label.startsWith('otel_'));
      return `${name}{${kept.sort().join()}} ${Number(value)}`;
    },
  );
  return lines.sort();
}

const start = (...imports) =>
  NestFactory.createApplicationContext({ module: class {}, imports }, { logger: ['error'] });

async function main() {
  const reader = new PrometheusExporter({ preventServerStart: true });
  const app = await start(
    AppModule,
    TimeboxOtelModule.forRoot({ metrics: new MeterProvider({ readers: [reader] }) }),
  );
  const stock = app.get(StockService);
  await Promise.allSettled([stock.slow(), stock.flaky()]);

  const series = seriesIn(await register.metrics());
  assert.ok(series.includes('timebox_timeouts_total{class="StockService",method="slow"} 1'));
  assert.ok(
    series.includes('timebox_call_duration_seconds_bucket{class="StockService",le="+Inf",method="slow"} 1'),
  );
  assert.deepEqual(seriesIn(await successor.register.metrics()), series);
  assert.deepEqual(
    seriesIn(await successor.Registry.merge([register, successor.register]).metrics()),
    series,
  );
  successor.register.setContentType(successor.Registry.OPENMETRICS_CONTENT_TYPE);
  for (const each of [successor.register, register]) assert.deepEqual(seriesIn(await each.metrics()), series);
  const { resourceMetrics, errors } = await reader.collect();
  assert.deepEqual(errors, []);
  assert.deepEqual(seriesIn(new PrometheusSerializer().serialize(resourceMetrics)), series);
  await app.close();
  assert.deepEqual(seriesIn(await successor.register.metrics()), []);

  const registry = new successor.Registry();
  const second = await start(TimeboxModule.forRoot({ metrics: { registry } }));
  await withTimeout(1000, async () => undefined);
  assert.match(await registry.metrics(), /^timebox_calls_total{.*outcome="success"} 1$/m);
  assert.deepEqual(seriesIn(await register.metrics()), []);
  await second.close();
}

void main().then(() => console.log('exercised'));
