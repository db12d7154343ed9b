import { setTimeout as delay } from 'node:timers/promises';
import { afterEach, describe, expect, test } from '@jest/globals';
import { Controller, Get, Injectable, Sse } from '@nestjs/common';
import axios from 'axios';
import {
  CircuitBreaker,
  ensureOk,
  NoTimeout,
  remainingTime,
  Retryable,
  sleep,
  Timeout,
} from 'nestjs-timebox';
import { bindAllHttp } from 'nestjs-timebox/http';
import { map, timer } from 'rxjs';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';
import { closeUpstreams, startUpstream } from './upstream.js';

const deadlineHeader = 'x-timeout-ms';
const limitedTo = (value: string) => ({ headers: { [deadlineHeader]: value } });
const undos: (() => void)[] = [];

afterEach(async () => {
  for (const undo of undos.splice(0)) undo();
  closeUpstreams();
  await closeApps();
});

@Controller()
class Routes {
  @Get('left')
  left() {
    return remainingTime();
  }

  @Get('own')
  @Timeout('40s')
  async own() {
    return Promise.resolve(remainingTime());
  }

  @Get('hang')
  hang() {
    return sleep('1m');
  }

  @Get('unlimited')
  @NoTimeout()
  async unlimited() {
    await sleep(50);
    return 'whole';
  }

  @Sse('events')
  events() {
    return timer(50).pipe(map(() => ({ data: 'whole' })));
  }
}

describe.each(PLATFORMS)('deadlineHeader on %s', (platform) => {
  const start = (options: object = { deadlineHeader: 'X-Timeout-Ms' }) =>
    startApp({ platform, controllers: [Routes], timebox: { requestTimeout: '20s', ...options } });
  /** To the next 10 s. */
  const left = async (app: Awaited<ReturnType<typeof start>>, path: string, value: string) =>
    Math.ceil(Number(await (await app.fetch(path, limitedTo(value))).text()) / 10_000) * 10;

  test('shortens a limit and never lengthens one', async () => {
    const app = await start();
    expect([await left(app, '/left', '9000'), await left(app, '/left', '90000')]).toEqual([10, 20]);
    expect([await left(app, '/own', '9000'), await left(app, '/own', '90000')]).toEqual([10, 40]);
    expect((await app.fetch('/hang', limitedTo('20'))).status).toBe(504);
  });

  test('ignores junk', async () => {
    const app = await start();
    for (const junk of ['', '0', '-5', '1.5', '1e3', '0x10', '5s', 'NaN', '5, 6', '9'.repeat(400)]) {
      expect([junk, await left(app, '/left', junk)]).toEqual([junk, 20]);
    }
  });

  test('is off by default', async () => {
    expect(await left(await start({}), '/left', '9000')).toBe(20);
  });

  test.each(['/unlimited', '/events'])('does not cut %s short', async (path) => {
    expect(await (await (await start()).fetch(path, limitedTo('1'))).text()).toContain('whole');
  });
});

describe.each([
  ['fetch', async (url: string) => (await ensureOk(fetch(url))).text()],
  ['axios', async (url: string) => (await axios.get<string>(url, { proxy: false })).data],
])('three apps in a chain, on %s', (_name, call) => {
  async function startLink(next: string, requestTimeout: number, minimumCalls: number) {
    const attempts: { deadline: number; endedAt?: number }[] = [];
    @Injectable()
    class Client {
      @Retryable({ maxAttempts: 3, delay: 1 })
      @CircuitBreaker({ name: 'next', minimumCalls })
      async get() {
        const attempt: (typeof attempts)[0] = { deadline: performance.now() + remainingTime() };
        attempts.push(attempt);
        return call(next).finally(() => (attempt.endedAt = performance.now()));
      }
    }
    @Controller()
    class Link {
      constructor(private readonly client: Client) {}

      @Get()
      get() {
        return this.client.get();
      }
    }
    // No abort on a disconnect, so that only the header can stop the apps further down.
    const timebox = { requestTimeout, deadlineHeader, abortOnDisconnect: false };
    return Object.assign(await startApp({ controllers: [Link], providers: [Client], timebox }), { attempts });
  }

  async function startChain(path: string, firstLimit: number, minimumCalls = 20) {
    const leaf = await startUpstream();
    const third = await startLink(leaf.url + path, 60_000, minimumCalls);
    const second = await startLink(third.url, 60_000, minimumCalls);
    const first = await startLink(second.url, firstLimit, minimumCalls);
    undos.push(bindAllHttp({ propagateTo: [second.url, third.url] }));
    return { leaf, first, links: [first, second, third] };
  }

  test('hit a failing leaf 3 times, not 27', async () => {
    const { leaf, first, links } = await startChain('/fail', 60_000);
    expect((await first.fetch('/')).status).toBe(500);
    expect(leaf.visits).toHaveLength(3);
    expect(links.map(({ attempts }) => attempts.length)).toEqual([1, 1, 3]);
  });

  test("all stop at the first one's deadline when the leaf hangs", async () => {
    const { leaf, first, links } = await startChain('/hang', 1000);
    expect((await first.fetch('/')).status).toBe(504);
    const closedAt = await leaf.visits[0].closed;
    await until(() => links.every(({ attempts }) => attempts[0].endedAt));
    const [{ deadline }] = first.attempts;
    for (const stoppedAt of [closedAt, ...links.map(({ attempts }) => attempts[0].endedAt!)]) {
      expect(stoppedAt - deadline).toBeGreaterThan(-5);
      // Each hop adds its time in transit, which a busy machine stretches. Their own limits are a minute.
      expect(stoppedAt - deadline).toBeLessThan(1000);
    }
    expect(links.map(({ attempts }) => attempts.length)).toEqual([1, 1, 1]);
  });

  test("a caller's short deadlines open no breaker along the chain, and an app's own limit does", async () => {
    const { first, links } = await startChain('/hang', 1000, 1);
    const states = () => links.map(({ timebox }) => timebox.breaker('next').state);
    for (const limit of [100, 50, 30, 20, 20, 10, 10, 10, 5, 5, 5, 3, 2, 1]) {
      expect((await first.fetch('/', limitedTo(String(limit)))).status).toBe(504);
    }
    await delay(50);
    expect(links[2].attempts.length).toBeGreaterThan(0);
    expect(states()).toEqual(['closed', 'closed', 'closed']);
    await first.fetch('/');
    expect(states()).toEqual(['open', 'closed', 'closed']);
  });

  test("a 504 that is read after the caller's deadline, but before its timer fires, opens no breaker", async () => {
    const leaf = await startUpstream();
    const link = await startLink(`${leaf.url}/hang`, 60_000, 1);
    undos.push(bindAllHttp({ propagateTo: [leaf.url] }));
    const answer = link.fetch('/', limitedTo('500'));
    await until(() => leaf.visits.length === 1);
    leaf.visits[0].response.writeHead(504).end();
    // Blocked in a timer's turn, the loop reads sockets before it runs timers again.
    Atomics.wait(
      new Int32Array(new SharedArrayBuffer(4)),
      0,
      0,
      link.attempts[0].deadline - performance.now() + 5,
    );
    expect((await answer).status).toBe(504);
    expect(link.timebox.breaker('next').state).toBe('closed');
  });
});
