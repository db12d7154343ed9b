const assert = require('node:assert/strict');
const { NestFactory } = require('@nestjs/core');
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

/** An application that has had a timeout and a retry, and what prom-client shows of it. */
async function startUsed(...imports) {
  const app = await start(AppModule, ...imports);
  const stock = app.get(StockService);
  await Promise.allSettled([stock.slow(), stock.flaky()]);
  const series = seriesIn(await register.metrics());
  assert.ok(series.includes('timebox_timeouts_total{class="StockService",method="slow"} 1'));
  assert.ok(
    series.includes('timebox_call_duration_seconds_bucket{class="StockService",le="+Inf",method="slow"} 1'),
  );
  return { app, stock, series };
}

module.exports = { seriesIn, start, startUsed };
