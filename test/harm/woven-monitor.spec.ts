import { expect, it } from '@jest/globals';
import { runScript } from './script.js';

/** Runs `body` in a process of its own, where `it` is an instance of `type` under this decorator. */
const woven = (decorator: string, type: string, body: string) =>
  runScript(`import { NestFactory } from '@nestjs/core';
    import { Monitor, sleep, TimeboxModule, Timeout, withTimeout } from 'nestjs-timebox';
    import { filter, Subject } from 'rxjs';
    const Service = ${type};
    const imports = [TimeboxModule.forRoot({ weave: [{ classes: '*Service', use: [${decorator}] }] })];
    const root = { module: class Root {}, imports, providers: [Service] };
    const it = (await NestFactory.createApplicationContext(root, { logger: false })).get(Service);
    ${body}`);

it("lets the process live while an event bus is idle under a Timeout on '*Service'", async () => {
  const heard = await woven(
    'Timeout(10)',
    'class BusService { bus = new Subject(); events() { return this.bus.pipe(filter(Boolean)); } }',
    "it.events().subscribe(print); await pause(100); it.bus.next('alive');",
  );
  expect(heard).toBe('alive');
});

it("reports a watched method's unawaited failure with its callers' frames, but not its caller's abort", async () => {
  const reported = await woven(
    'Monitor()',
    `class MailService {
      async send() { await sleep('20s'); }
      async fail() { await turn(); throw new Error('down'); }
    }`,
    `const reported = [];
    process.on('unhandledRejection', (error) => reported.push([error.message, error.stack.includes('checkout')]));
    await withTimeout(10, () => (void it.send(), hang())).catch(() => {});
    void it.fail();
    void (async function checkout() { await it.fail(); })();
    process.once('beforeExit', () => print(reported));`,
  );
  expect(reported).toEqual([
    ['down', false],
    ['down', true],
  ]);
});

it('keeps nothing of the earlier runs of a watched method that starts its own next run', async () => {
  const bytesPerRun = await woven(
    'Monitor()',
    `class PollService {
      heap = [];
      async run(count) {
        await turn();
        if (count === 5000 || count === 25_000) {
          gc();
          this.heap.push(process.memoryUsage().heapUsed);
        }
        if (count === 25_000) return print((this.heap[1] - this.heap[0]) / 20_000);
        void this.run(count + 1);
        await turn();
      }
    }`,
    'void it.run(0);',
  );
  expect(bytesPerRun).toBeLessThan(40);
});
