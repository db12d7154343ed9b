import { describe, expect, it } from '@jest/globals';
import { runScript } from './script.js';

it('lives on when the client leaves a GET that did not await a decorated call', async () => {
  const script = `import { get } from 'node:http';
    import { Controller, Get, Module } from '@nestjs/common';
    import { NestFactory } from '@nestjs/core';
    import { currentSignal, Fallback, sleep, TimeboxModule, Timeout } from 'nestjs-timebox';
    let request, onAbort;
    const aborted = new Promise((resolve) => (onAbort = resolve));
    class Orders {
      async list() {
        void this.audit();
        currentSignal().addEventListener('abort', onAbort);
        request.destroy();
        await sleep('1h');
      }
      async audit() { await sleep('1h'); }
      ping() { return 'alive'; }
    }
    decorate(Orders, 'list', Get('list'));
    decorate(Orders, 'ping', Get('ping'));
    decorate(Orders, 'audit', Timeout('2h'), Fallback({ value: undefined }));
    Controller()(Orders);
    class App {}
    Module({ imports: [TimeboxModule.forRoot()], controllers: [Orders] })(App);
    const app = await NestFactory.create(App, { logger: false, forceCloseConnections: true });
    await app.listen(0, '127.0.0.1');
    const url = await app.getUrl();
    request = get(url + '/list').on('error', () => {});
    await aborted;
    print(await (await fetch(url + '/ping')).text());
    await app.close();`;
  expect(await runScript(script)).toBe('alive');
});

describe('a call that nobody awaits', () => {
  /** Runs `caller` under a limit that passes, and tells which rejections went unhandled. */
  const unhandled = (decorators: string, method: string, caller = 'void audit.write(); await hang();') =>
    runScript(`import { Bulkhead, Monitor, sleep, Timeout, withTimeout } from 'nestjs-timebox';
      const unhandled = [];
      process.on('unhandledRejection', (error) => unhandled.push(error.message));
      class Audit { ${method} }
      decorate(Audit, 'write', ${decorators});
      const audit = new Audit();
      await withTimeout(100, async () => { ${caller} }).catch(() => {});
      await pause(100);
      print(unhandled);`);
  const sleeps = "async write() { await sleep('1h'); }";
  const twice = 'void audit.write(); void audit.write(); await hang();';

  it.each<[string, string, string, string?]>([
    ['heeds its signal', "Timeout('2h')", sleeps],
    ['ignores its signal', "Timeout('2h')", 'async write() { await hang(); }'],
    ['is only monitored', 'Monitor()', sleeps],
    ['returns a promise without being async', "Timeout('2h')", "write() { return sleep('1h'); }"],
    ['waits for a slot', 'Bulkhead({ maxConcurrent: 1, maxQueue: 1 })', sleeps, twice],
    [
      'is made after the abort',
      "Timeout('2h')",
      sleeps,
      "await sleep('1h').catch(() => void audit.write());",
    ],
  ])('is no unhandled rejection when its caller times out and it %s', async (_name, ...parts) => {
    expect(await unhandled(...parts)).toEqual([]);
  });

  it('is still an unhandled rejection when the method itself fails', async () => {
    const method = "async write() { throw new Error('disk full'); }";
    expect(await unhandled("Timeout('2h')", method)).toEqual(['disk full']);
  });

  it.each([
    ['runs', "await sleep('1h');"],
    ['backs off', "throw new Error('down');"],
  ])('does not end the process when a signal cancels its caller while it %s', async (_name, body) => {
    const script = `import { NestFactory } from '@nestjs/core';
      import { Retryable, sleep, TimeboxModule, TimeboxService } from 'nestjs-timebox';
      class Audit { async write() { ${body} } }
      decorate(Audit, 'write', Retryable({ delay: '20s', jitter: 'none' }));
      const app = await NestFactory.createApplicationContext(TimeboxModule.forRoot(), { logger: false });
      const controller = new AbortController();
      const caller = app.get(TimeboxService).run({ signal: controller.signal }, async () => {
        void new Audit().write();
        await sleep('1h');
      });
      await turn();
      controller.abort();
      const name = await caller.catch((error) => error.name);
      await turn();
      await app.close();
      print(name);`;
    expect(await runScript(script)).toBe('AbortError');
  });
});
