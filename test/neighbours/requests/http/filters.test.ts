import assert from 'node:assert/strict';
import { All, Controller, Get, Res } from '@nestjs/common';
import { checkTimeout, currentSignal } from 'nestjs-timebox';
import { until } from '../nest.js';
import { Hold, turns } from './support/hold.js';
import { FIRST_ROW, LAST_ROW } from './support/rows.js';
import { rawOf, twins, type Twin } from './support/twins.js';

const WAITS: Record<string, (hold: Hold) => Promise<unknown>> = {
  'ignores the signal': (hold) => hold.wait(),
  "throws the signal's reason": (hold) => hold.wait(currentSignal()).catch(checkTimeout),
  'throws an AbortError': (hold) => hold.wait(currentSignal()),
};

/** Sends a request whose client leaves while the handler waits, and then lets the handler go on. */
async function abandon({ start }: Twin, handle: (hold: Hold) => unknown, filter: boolean, method = 'GET') {
  const hold = new Hold();
  @Controller()
  class Routes {
    @All() get() {
      return handle(hold);
    }
  }
  const app = await start(Routes, { filter });
  const client = app.send('/', { method });
  await hold.reached;
  await app.leave(client);
  hold.release();
  await turns();
  return app;
}

for (const [habit, wait] of Object.entries(WAITS)) {
  twins(`a filter gets nothing when the client leaves a handler that ${habit}`, async (twin) => {
    const app = await abandon(twin, wait, true);
    assert.deepEqual(app.caught, []);
    await app.assertCounted('cancelled');
  });

  twins(`nothing is logged when the client leaves a handler that ${habit}`, async (twin) => {
    const app = await abandon(twin, wait, false);
    assert.deepEqual(app.logs, { warn: [], error: [] });
  });

  twins(`a filter gets nothing when the limit passes in mid-body and the handler ${habit}`, async (twin) => {
    const hold = new Hold();
    @Controller()
    class Routes {
      @Get() async get(@Res() res: unknown) {
        rawOf(res).write(FIRST_ROW);
        await wait(hold);
        rawOf(res).end(LAST_ROW);
      }
    }
    const app = await twin.start(Routes, { filter: true });
    const client = app.send();
    await until(() => client.body);

    twin.passLimit();
    await turns();
    hold.release();
    const { ending, body } = await client.answer();
    assert.deepEqual(app.caught, []);
    if (ending === 'clean') assert.equal(body, FIRST_ROW + LAST_ROW);
    await app.assertCounted(ending === 'clean' ? 'success' : 'timeout');
  });
}

const bug = new TypeError('a bug of the handler');
const failLater = (hold: Hold) => hold.wait().then(() => Promise.reject(bug));

for (const method of ['GET', 'POST']) {
  twins(`a TypeError after the client of a ${method} has left reaches the filter`, async (twin) => {
    const app = await abandon(twin, failLater, true, method);
    assert.deepEqual(app.caught, [bug]);
  });

  twins(`a TypeError after the client of a ${method} has left is logged once`, async (twin) => {
    const { logs } = await abandon(twin, failLater, false, method);
    assert.equal(logs.error.length, 1);
    assert.match(logs.error[0], /a bug of the handler/);
  });
}

twins('a filter gets the 504 of a response that has not begun, once', async ({ start, timeOut }) => {
  const hold = new Hold();
  @Controller()
  class Routes {
    @Get() get() {
      return hold.wait(currentSignal());
    }
  }
  const app = await start(Routes, { filter: true });
  const client = app.send();
  await timeOut(hold);
  assert.deepEqual(await client.answer(), { status: 504, body: '{"failed":true}', ending: 'clean' });
  await turns();
  assert.equal(app.caught.length, 1);
});

twins('a request whose client left stays cancelled when its limit passes', async ({ start, passLimit }) => {
  const hold = new Hold();
  @Controller()
  class Routes {
    @Get() get() {
      return hold.wait();
    }
  }
  const app = await start(Routes, { filter: true });
  const client = app.send();
  await hold.reached;
  await app.leave(client);
  passLimit();
  await turns();
  hold.release();
  await turns();
  assert.deepEqual(app.caught, []);
  await app.assertCounted('cancelled');
});
