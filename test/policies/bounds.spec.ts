import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from '@jest/globals';

/** Runs a script in an application of the built package. It rejects unless the process exits by itself. */
async function run(script: string) {
  const source = `import { NestFactory } from '@nestjs/core';
    import { register } from 'prom-client';
    import { TimeboxModule, TimeboxService, Bulkhead, CircuitBreaker, RateLimit, Timeout, sleep } from 'nestjs-timebox';
    const app = await NestFactory.createApplicationContext(TimeboxModule.forRoot({ shutdownTimeout: 50 }), { logger: false });
    const timebox = app.get(TimeboxService);
    const heap = () => (gc(), process.memoryUsage().heapUsed);
    const sum = async (name) => (await register.getSingleMetric('timebox_' + name).get()).values.reduce((n, it) => n + it.value, 0);
    const print = (result) => console.log(JSON.stringify(result));
    const decorate = (decorators, value) => {
      class Subject {}
      const descriptor = { value };
      for (const decorator of decorators) decorator(Subject.prototype, 'call', descriptor);
      Object.defineProperty(Subject.prototype, 'call', descriptor);
      const subject = new Subject();
      return (key) => subject.call(key).catch((error) => error.code);
    };
    ${script}`;
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--expose-gc', '--input-type=module', '-e', source],
    {
      cwd: fileURLToPath(new URL('../..', import.meta.url)),
      timeout: 55_000,
    },
  );
  return JSON.parse(stdout);
}

it('leaves 20 abandoned calls and a flat heap after 100,000 calls to an upstream that hangs', async () => {
  const result = await run(`const { createServer, get } = await import('node:http');
    let requests = 0;
    const server = createServer(() => requests++);
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    const call = decorate([Timeout(20), Bulkhead({ maxConcurrent: 20, maxQueue: 500 })], async () =>
      new Promise((resolve, reject) => get({ host: '127.0.0.1', port: server.address().port }, resolve).on('error', reject)));
    let before;
    for (let batch = 0; batch < 100; batch++) {
      await Promise.all(Array.from({ length: 1000 }, call));
      if (batch === 9) before = heap();
    }
    print({ growth: heap() - before, requests, calls: await sum('calls_total'), abandoned: await sum('abandoned_calls') });
    server.close();
    server.closeAllConnections();`);
  expect(result).toMatchObject({ requests: 20, calls: 100_000, abandoned: 20 });
  expect(result.growth).toBeLessThan(1_000_000);
}, 60_000);

it.each([
  'CircuitBreaker({ key })',
  'Bulkhead({ key, maxConcurrent: 1 })',
  "RateLimit({ key, limit: 1, per: '1h' })",
])(
  'keeps the heap flat over a million keys of %s',
  async (policy) => {
    const result = await run(`const key = (id) => 'tenant' + id;
      const call = decorate([${policy}], async () => 'ok');
      let before, served = 0;
      for (let id = 0; id < 1e6; id++) {
        if ((await call(id)) === 'ok') served++;
        if (id === 20000) before = heap();
      }
      print({ growth: heap() - before, served, circuits: await sum('circuit_state') });`);
    expect(result.served).toBe(1_000_000);
    expect(result.circuits).toBe(policy.startsWith('Circuit') ? 1000 : 0);
    expect(result.growth).toBeLessThan(1_000_000);
  },
  60_000,
);

it('leaves no timer after close, and reports the tasks that it ended', async () => {
  const result = await run(`const lost = [];
    const executor = timebox.executor({ name: 'mail', maxConcurrent: 1, timeout: '1h', onError: (error) => lost.push(error.code) });
    executor.submit(() => sleep('1h'));
    executor.submit(() => sleep('1h'));
    const paced = decorate([RateLimit({ limit: 1, per: '1h', maxWait: '5h' }), Timeout('1h')], async () => new Promise(() => {}));
    const calls = Promise.all([paced(), paced(), timebox.poll(() => false, { every: '1h' }).catch((error) => error.code)]);
    await app.close();
    const timers = process.getActiveResourcesInfo().filter((name) => name === 'Timeout');
    print({ timers, lost: [...lost], codes: await calls });`);
  expect(result).toEqual({ timers: [], lost: Array(2).fill('CANCELLED'), codes: Array(3).fill('CANCELLED') });
}, 60_000);
