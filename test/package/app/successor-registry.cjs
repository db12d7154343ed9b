// prom-client's successor gives the series that prom-client does.
const assert = require('node:assert/strict');
const successor = require('@prometheus-io/client');
const { TimeboxModule, withTimeout } = require('nestjs-timebox');
const { register } = require('prom-client');
const { seriesIn, start, startUsed } = require('./series.cjs');

async function main() {
  const { app, series } = await startUsed();
  for (const each of [successor.register, successor.Registry.merge([register, successor.register])])
    assert.deepEqual(seriesIn(await each.metrics()), series);
  successor.register.setContentType(successor.Registry.OPENMETRICS_CONTENT_TYPE);
  for (const each of [successor.register, register]) assert.deepEqual(seriesIn(await each.metrics()), series);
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
