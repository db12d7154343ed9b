// OpenTelemetry's Prometheus exporter gives the series that prom-client does.
const assert = require('node:assert/strict');
const { PrometheusExporter, PrometheusSerializer } = require('@opentelemetry/exporter-prometheus');
const { MeterProvider } = require('@opentelemetry/sdk-metrics');
const { TimeboxOtelModule } = require('nestjs-timebox/otel');
const { seriesIn, startUsed } = require('./series.cjs');

const reader = new PrometheusExporter({ preventServerStart: true });

async function collect() {
  const { resourceMetrics, errors } = await reader.collect();
  assert.deepEqual(errors, []);
  return seriesIn(new PrometheusSerializer().serialize(resourceMetrics));
}

async function main() {
  const metrics = new MeterProvider({ readers: [reader] });
  const { app, stock, series } = await startUsed(TimeboxOtelModule.forRoot({ metrics }));
  assert.deepEqual(await collect(), series);

  // An SDK's last export comes after the application has closed.
  await stock.slow().catch(() => undefined);
  await app.close();
  assert.ok((await collect()).includes('timebox_timeouts_total{class="StockService",method="slow"} 2'));
}

void main().then(() => console.log('exercised'));
