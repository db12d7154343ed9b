import assert from 'node:assert/strict';
import { it, type TestContext } from 'node:test';
import { Controller, Get, UseInterceptors, type NestInterceptor } from '@nestjs/common';
import { currentSignal, sleep, withTimeout, type TimeboxModuleOptions } from 'nestjs-timebox';
import { catchError } from 'rxjs';
import { MAY_HANG } from '../../support/twins.js';
import { startApp, until } from '../nest.js';
import { Hold } from './support/hold.js';

async function open(
  t: TestContext,
  handler: (write: (text: string) => Promise<unknown>) => Promise<unknown>,
  timebox: TimeboxModuleOptions,
) {
  const written: string[] = [];
  const write = (text: string) => withTimeout('1m', async () => (await sleep(20), written.push(text)));
  const audit: NestInterceptor = {
    intercept: (_context, next) =>
      next.handle().pipe(catchError((error) => write('audit').then(() => Promise.reject(error)))),
  };
  @Controller()
  class Routes {
    @Get() @UseInterceptors(audit) get() {
      return handler(write);
    }

    onApplicationShutdown() {
      written.push('pools closed');
    }
  }
  return { written, ...(await startApp(t, { controllers: [Routes], timebox })) };
}

const TIMEBOX = { requestTimeout: 100, cleanUpTimeout: '5s' };

it(
  'an interceptor cleans up at the limit, and the handler is still told by its next call',
  MAY_HANG,
  async (t) => {
    const hold = new Hold();
    const { url, written } = await open(
      t,
      (write) =>
        hold
          .wait()
          .then(() => write('paid'))
          .catch(() => write('failed')),
      TIMEBOX,
    );
    assert.equal((await fetch(url)).status, 504);
    await until(() => written.length === 1);
    hold.release();
    await until(() => written.length === 2);
    assert.deepEqual(written, ['audit', 'failed']);
  },
);

it('the handler and its interceptor clean up after the client has left', MAY_HANG, async (t) => {
  const hold = new Hold();
  const { url, written } = await open(
    t,
    (write) => hold.wait(currentSignal()).finally(() => write('unlocked')),
    { cleanUpTimeout: '5s' },
  );
  const client = new AbortController();
  const left = assert.rejects(fetch(url, { signal: client.signal }));
  await hold.reached;
  client.abort();
  await left;
  await until(() => written.length === 2);
  assert.deepEqual(written, ['unlocked', 'audit']);
});

it('without the option, the refusal is logged and counted under the handler', MAY_HANG, async (t) => {
  const { url, written, logs, metric } = await open(t, () => sleep('1h'), { requestTimeout: 100 });
  assert.equal((await fetch(url)).status, 504);
  await until(() => metric('refused_after_abort_total', { class: 'Routes', method: 'get' }));
  assert.deepEqual(written, []);
  assert.match(logs.warn.join(), /Routes.get began more work after it was aborted.*cleanUpTimeout/);
});

it(
  'a request that times out while the server closes cleans up before onApplicationShutdown',
  MAY_HANG,
  async (t) => {
    const hold = new Hold();
    const handler = (write: (text: string) => Promise<unknown>) =>
      hold.wait(currentSignal()).finally(() => write('unlocked'));
    const { url, written, close } = await open(t, handler, { ...TIMEBOX, requestTimeout: 300 });
    const answer = fetch(url);
    await hold.reached;
    await close();
    assert.equal((await answer).status, 504);
    assert.deepEqual([...written.slice(0, 2).sort(), written[2]], ['audit', 'unlocked', 'pools closed']);
  },
);
