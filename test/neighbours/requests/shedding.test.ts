import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { describe, it, type TestContext } from 'node:test';
import { Controller, Get, Module, Sse, StreamableFile } from '@nestjs/common';
import { APP_GUARD, RouterModule } from '@nestjs/core';
import { NoShedding } from 'nestjs-timebox';
import { NEVER, startWith } from 'rxjs';
import { NEST, PLATFORMS, startApp, until } from './nest.js';

const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

@Controller()
class Routes {
  @Get('work') work() {
    return block(30);
  }
  @Get('light') light() {
    return 'ok';
  }
  @Get('poll') poll() {
    return new Promise(() => undefined);
  }
  @Get(['healthz', 'ready']) health() {
    return block(30);
  }
  @Get('exempt') @NoShedding() exempt() {
    return block(30);
  }
  @Sse('events') events() {
    return NEVER.pipe(startWith({ data: 'first' }));
  }
  @Get('file') file() {
    const file = new PassThrough();
    file.write('begun');
    return new StreamableFile(file);
  }
}

/** Sends the requests in one turn, over connections that are open already. Gives each whole response. */
async function burst(url: string, path: string, count = 20): Promise<string[]> {
  const sockets = Array.from({ length: count }, () => connect(Number(new URL(url).port), '127.0.0.1'));
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  const answers = sockets.map(async (socket) => (await socket.setEncoding('utf8').toArray()).join(''));
  for (const socket of sockets) socket.write(`GET /${path} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`);
  return Promise.all(answers);
}

const having = (status: number, answers: string[]) =>
  answers.filter((answer) => answer.startsWith(`HTTP/1.1 ${status}`));

for (const platform of PLATFORMS) {
  describe(`shedding on Nest ${NEST} and ${platform}`, () => {
    async function start(t: TestContext, timebox: object = { shedding: true }) {
      const guard = { calls: 0, canActivate: () => Boolean(++guard.calls) };
      const providers = [{ provide: APP_GUARD, useValue: guard }];
      return {
        guard,
        ...(await startApp(t, {
          platform,
          controllers: [Routes],
          providers,
          timebox: { shutdownTimeout: 100, ...timebox },
        })),
      };
    }

    it('refuses what it cannot serve in time, before the guards, and shows as a bulkhead', async (t) => {
      const { url, guard, metric } = await start(t);
      const answers = await burst(url, 'work');
      const [served, refused] = [having(200, answers), having(503, answers)];
      assert.ok(
        served.length >= 2 && refused.length >= 5,
        `${served.length} served, ${refused.length} refused`,
      );
      assert.equal(served.length + refused.length, 20);
      for (const answer of refused) assert.match(answer, /retry-after: 1\r\n.*BULKHEAD_FULL/is);
      assert.equal(guard.calls, served.length);
      assert.equal(await metric('bulkhead_rejections_total', { name: 'requests' }), refused.length);
      await until(async () => (await metric('bulkhead_running')) === 0);
      assert.equal((await fetch(`${url}/light`)).status, 200);
    });

    for (const path of ['healthz', 'ready', 'exempt']) {
      it(`refuses no request for /${path}`, async (t) => {
        assert.equal(having(200, await burst((await start(t)).url, path, 12)).length, 12);
      });
    }

    it('refuses nothing when it is off', async (t) => {
      const { url } = await start(t, { shedding: true, enabled: false });
      assert.equal(having(200, await burst(url, 'work', 12)).length, 12);
    });

    it('serves the light requests that one stall has held up', async (t) => {
      const { url } = await start(t, { shedding: { maxWait: '2s' } });
      const answers = burst(url, 'light', 30);
      await fetch(`${url}/work`);
      block(300);
      assert.equal(having(200, await answers).length, 30);
    });

    it('serves requests beside long polls and a background job that never lets the loop idle', async (t) => {
      const { url, metric } = await start(t, { shedding: { maxDelay: 200, maxWait: '1s' } });
      const leave = new AbortController();
      t.after(() => leave.abort());
      for (let i = 0; i < 3; i++) fetch(`${url}/poll`, leave).catch(() => undefined);
      await until(async () => (await metric('bulkhead_running')) === 3);
      const job = () => leave.signal.aborted || (block(1), setImmediate(job));
      job();
      for (const until = Date.now() + 800; Date.now() < until;)
        assert.equal((await fetch(`${url}/light`)).status, 200);
    });

    it('frees the slots of pipelined requests whose client has left', async (t) => {
      const { url, metric } = await start(t, { shedding: { maxDelay: '10s' } });
      const socket = connect(Number(new URL(url).port), '127.0.0.1');
      socket.write('GET /poll HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(3));
      await until(async () => (await metric('bulkhead_running')) === 3);
      socket.destroy();
      await until(async () => (await metric('bulkhead_running')) === 0);
    });

    it('knows a health route by the path that RouterModule gives it', async (t) => {
      @Module({ controllers: [Routes] })
      class Probes {}
      const imports = [Probes, RouterModule.register([{ path: 'health', module: Probes }])];
      const { url } = await startApp(t, { platform, imports, timebox: { shedding: true } });
      assert.equal(having(200, await burst(url, 'health/work', 12)).length, 12);
    });

    it('gives an event stream or a download no slot', async (t) => {
      const { url, metric } = await start(t);
      const open = await Promise.all(['events', 'file'].map((path) => fetch(`${url}/${path}`)));
      assert.equal(await metric('bulkhead_running', { name: 'requests' }), 0);
      await Promise.all(open.map(async (response) => response.body?.cancel()));
    });
  });
}
