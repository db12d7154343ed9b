import assert from 'node:assert/strict';
import { All, Controller, Param } from '@nestjs/common';
import { currentSignal } from 'nestjs-timebox';
import { until } from '../nest.js';
import { Hold } from './support/hold.js';
import { twins, type Twin } from './support/twins.js';

/** Two requests await one refresh, which runs in the scope of the first. The first one's client leaves. */
async function share({ start }: Twin, method: string) {
  const hold = new Hold();
  const runs: string[] = [];
  let pending: Promise<string> | undefined;
  const refresh = () => hold.wait(currentSignal()).then(() => 'token');
  @Controller()
  class Routes {
    @All(':name') get(@Param('name') name: string) {
      runs.push(name);
      return (pending ??= refresh().finally(() => (pending = undefined)));
    }
  }
  const app = await start(Routes);
  const first = app.send('/first');
  await hold.reached;
  const second = app.send('/second', { method });
  await until(() => runs.length === 2);
  await app.leave(first);
  hold.release();
  return { app, runs, answer: await second.answer() };
}

twins("a safe request that fails by another's cancellation runs once more", async (twin) => {
  const { app, runs, answer } = await share(twin, 'GET');
  assert.deepEqual(answer, { status: 200, body: 'token', ending: 'clean' });
  assert.deepEqual(runs, twin.ours ? ['first', 'second', 'second'] : ['first', 'second']);
  assert.deepEqual(app.logs.error, []);
  if (!twin.ours) return;
  assert.equal(await app.metric('requests_total'), 2);
  assert.equal(await app.metric('requests_total', { outcome: 'success' }), 1);
  assert.equal(await app.metric('requests_total', { outcome: 'cancelled' }), 1);
});

twins("a POST that awaits another's cancelled work is answered, and never runs twice", async (twin) => {
  const { app, runs, answer } = await share(twin, 'POST');
  assert.deepEqual(runs, ['first', 'second']);
  assert.equal(answer.ending, 'clean');
  assert.equal(answer.status! >= 500, twin.ours);
  assert.equal(app.logs.warn.join().includes('Detached'), twin.ours);
});
