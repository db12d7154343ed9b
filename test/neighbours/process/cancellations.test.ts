import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { runScript } from './script.js';

const IMPORTS = `import { Logger } from '@nestjs/common';
  import { currentSignal, sleep, Timeout, withTimeout } from 'nestjs-timebox';
  Logger.overrideLogger({ log() {}, error() {}, warn: (line) => line.includes('nobody awaited') && console.log('logged') });
  const abort = (work) => withTimeout(20, async () => { work(); await hang(); }).catch(() => pause(50));`;

const SENTRY = `const Sentry = await import('@sentry/node');
  Sentry.init({
    dsn: 'http://key@127.0.0.1/1',
    defaultIntegrations: false,
    integrations: [Sentry.onUnhandledRejectionIntegration({ mode: 'none' })],
    transport: () => ({ send: async () => (console.log('Sentry heard'), {}), flush: async () => true }),
  });`;

/** What the process has set up, and what that does about an ordinary unhandled rejection. */
const SETUPS: Record<string, { setup?: string; flags?: string[]; code: number; heard: string[] }> = {
  'no listener': { code: 1, heard: [] },
  'a listener': {
    setup: "process.on('unhandledRejection', (error) => console.log('heard ' + error.message));",
    code: 0,
    heard: ['heard bug'],
  },
  'a listener for uncaught exceptions': {
    setup: "process.on('uncaughtException', (error) => console.log('heard ' + error.message));",
    code: 0,
    heard: ['heard bug'],
  },
  Sentry: { setup: SENTRY, code: 0, heard: ['Sentry heard'] },
  '--unhandled-rejections=strict': { flags: ['--unhandled-rejections=strict'], code: 1, heard: [] },
  '--unhandled-rejections=warn-with-error-code': {
    flags: ['--unhandled-rejections=warn-with-error-code'],
    code: 1,
    heard: [],
  },
};

for (const [name, { setup = '', flags, code, heard }] of Object.entries(SETUPS)) {
  it(`with ${name}, a cancellation is only logged, and another rejection does what it did`, async () => {
    const bug = "void Promise.reject(new Error('bug')); await pause(300);";
    const cancel = "await abort(() => void sleep('1h').then(() => {})); console.log('alive');";
    const [plain, ours] = await Promise.all([
      runScript(`${setup}\n${bug}`, flags),
      runScript(`${IMPORTS}\n${setup}\n${cancel}\n${bug}`, flags),
    ]);
    assert.deepEqual([plain.code, plain.lines], [code, heard]);
    assert.deepEqual([ours.code, ours.lines], [code, ['logged', 'alive', ...heard]]);
    assert.equal(ours.stderr.includes('Error: bug'), plain.stderr.includes('Error: bug'));
  });
}

const MAILER = `class Mailer {
    async send() { await sleep('1h'); }
    stream() { return require('rxjs').NEVER; }
    async slow() { await sleep('1h'); }
  }
  for (const key of ['send', 'stream']) decorate(Mailer, key, Timeout('2h'));
  decorate(Mailer, 'slow', Timeout(10));
  const mailer = new Mailer();`;

describe('the process lives, with one line in the log, when an abort cancels', { concurrency: 2 }, () => {
  const onAbort =
    'new Promise((_, reject) => currentSignal().addEventListener("abort", (event) => reject(event.target.reason)))';
  for (const [name, work] of Object.entries({
    'a sleep': "void sleep('1h')",
    'a promise that a listener of the signal rejects': `void ${onAbort}`,
    "one of Node's timers":
      "void require('node:timers/promises').setTimeout(1e6, 0, { signal: currentSignal() })",
    'a Promise.any': 'void Promise.any([mailer.send(), mailer.send()])',
    'work that keeps only the message, as node-fetch does':
      "void mailer.send().catch(({ message }) => { throw new Error('request failed, reason: ' + message); })",
    'a decorated call': 'void mailer.send()',
    'a promise derived from a decorated call': 'void mailer.send().then(() => {}).finally(() => {})',
    'work that wraps the error':
      "void mailer.send().catch((cause) => { throw new Error('no mail', { cause }); })",
    'work that is awaited too late': 'const sent = mailer.send(); setTimeout(() => sent.catch(() => {}), 40)',
    'a subscription to a decorated stream': 'mailer.stream().subscribe()',
    'a subscription with no error handler': "require('rxjs').from(sleep('1h')).subscribe()",
  })) {
    it(name, async () => {
      const result = await runScript(`${IMPORTS}\n${MAILER}\nawait abort(() => { ${work}; });`);
      assert.deepEqual(result, { code: 0, lines: ['logged'], stderr: '' });
    });
  }

  it("a child process of execa's, whose signal-exit puts its own process.emit back", async () => {
    const script = `${IMPORTS}
      const { execa } = await import('execa');
      await abort(() => {});
      const run = () => execa(process.execPath, ['-e', 'setTimeout(() => {}, 1e5)'], { cancelSignal: currentSignal() });
      await abort(() => void run().then(() => {}));`;
    assert.deepEqual(await runScript(script), { code: 0, lines: ['logged'], stderr: '' });
  });

  for (const order of ['first', 'last']) {
    it(`work of a second copy of the package, which aborts ${order}`, async () => {
      const mine = "await abort(() => void other.sleep('1h').then(() => {}));";
      const its = `await other.withTimeout(20, async () => { void mailer.send().then(() => {}); await hang(); }, { name: 'other' }).catch(() => pause(50));`;
      const script = `${IMPORTS}\n${MAILER}
        const other = require(require('node:path').dirname(require.resolve('nestjs-timebox/package.json')) + '/dist/cjs/index.js');
        if (other.sleep === sleep) throw new Error('That is the same copy');
        ${order === 'first' ? its + mine : mine + its}`;
      assert.deepEqual(await runScript(script), { code: 0, lines: ['logged', 'logged'], stderr: '' });
    });
  }
});

describe('the process still ends for', { concurrency: 2 }, () => {
  for (const [name, [work, message]] of Object.entries({
    "a decorated call's own timeout": ['void mailer.slow()', 'Mailer.slow timed out'],
    'a promise derived from that': ['void mailer.slow().then(() => {})', 'Mailer.slow timed out'],
    'that timeout inside a scope': [
      "await withTimeout('1m', async () => { void mailer.slow(); await pause(100); })",
      'Mailer.slow timed out',
    ],
    'a bug in a method that was aborted': [
      "await abort(() => void sleep('1h').catch(() => null.bug))",
      'TypeError',
    ],
    "a subscription's other error": [
      "await abort(() => {}); require('rxjs').throwError(() => new Error('bug')).subscribe()",
      'bug',
    ],
    'a Promise.any with a bug among its errors': [
      "await abort(() => void Promise.any([sleep('1h'), Promise.reject(new Error('bug'))]))",
      'AggregateError',
    ],
    'a rejection with no error': ['await abort(() => {}); void Promise.reject()', 'ERR_UNHANDLED_REJECTION'],
  })) {
    it(name, async () => {
      const { code, lines, stderr } = await runScript(`${IMPORTS}\n${MAILER}\n${work}; await pause(200);`);
      assert.deepEqual([code, lines], [1, []]);
      assert.ok(stderr.includes(message), stderr);
    });
  }
});

it("an assignment to a copy of process, such as Jest makes, leaves Node's own alone", async () => {
  const script = `${IMPORTS}
    await abort(() => {});
    const { emit } = process;
    const copy = Object.defineProperty({}, 'emit', Object.getOwnPropertyDescriptor(process, 'emit'));
    copy.emit = () => 'its own';
    console.log(process.emit === emit, copy.emit());`;
  assert.deepEqual((await runScript(script)).lines, ['true its own']);
});

it('nothing of the process is changed until a scope aborts', async () => {
  const script = `const { emit } = process;
    ${IMPORTS}
    await withTimeout('1m', () => sleep(1));
    console.log(process.emit === emit, require('rxjs').config.onUnhandledError);`;
  assert.deepEqual((await runScript(script)).lines, ['true null']);
});

for (const [name, decorators, work] of [
  ['undecorated', '', 'work'],
  ['decorated', "decorate(Orders, 'sendMail', Timeout('1h'));", 'a call of Orders.sendMail'],
]) {
  it(`a client that leaves a GET which has not awaited its ${name} mail costs one line in the log`, async () => {
    const script = `import { createServer, get } from 'node:http';
      import { once } from 'node:events';
      import { Controller, Get, Module } from '@nestjs/common';
      import { NestFactory } from '@nestjs/core';
      import { sleep, TimeboxModule, Timeout } from 'nestjs-timebox';
      import { bindAllHttp } from 'nestjs-timebox/http';
      bindAllHttp();
      const mail = createServer().listen(0, '127.0.0.1');
      class Orders {
        async list() { void this.sendMail(); await sleep('1h'); }
        async sendMail() { await fetch('http://127.0.0.1:' + mail.address().port); }
      }
      decorate(Orders, 'list', Get());
      ${decorators}
      Controller()(Orders);
      class App {}
      Module({ imports: [TimeboxModule.forRoot({ metrics: { path: '/metrics' } })], controllers: [Orders] })(App);
      const logger = { log() {}, warn: (line) => console.log(line), error: (line) => console.log(line) };
      const app = await NestFactory.create(App, { logger, forceCloseConnections: true });
      await app.listen(0, '127.0.0.1');
      const url = await app.getUrl();
      const client = get(url).on('error', () => {});
      const [, response] = await once(mail, 'request');
      client.destroy();
      await once(response, 'close');
      console.log((await (await fetch(url + '/metrics')).text()).match(/^timebox_unhandled_cancellations_total.*/m)[0]);
      await app.close();
      mail.close().closeAllConnections();`;
    const { code, lines } = await runScript(script);
    assert.equal(code, 0);
    assert.equal(lines.length, 2, lines.join('\n'));
    assert.match(
      lines[0],
      new RegExp(`^Orders.list was aborted, which cancelled ${work} that nobody awaited.*detach\\(\\)`),
    );
    assert.equal(lines[1], 'timebox_unhandled_cancellations_total 1');
  });
}
