import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Post } from '@nestjs/common';
import { CircuitBreaker, Fallback, Retryable, sleep, Timeout } from 'nestjs-timebox';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';
import { decorate } from '../support/kinds.js';

afterEach(closeApps);

describe.each(PLATFORMS)('on %s, when the client that began a shared refresh leaves', (platform) => {
  async function start({ onToken = [] as any[], onRefresh = [Timeout('2h')] as any[] } = {}) {
    const runs = { handler: 0, refresh: 0 };
    let pending: Promise<string> | undefined;
    const refresh = decorate(onRefresh, async () => {
      if (++runs.refresh === 1) await sleep('1h');
      return 'fresh';
    });
    const token = decorate(onToken, async () => (pending ??= refresh().finally(() => (pending = undefined))));

    @Controller()
    class Orders {
      @Get() list() {
        runs.handler++;
        return token();
      }
      @Post() create() {
        runs.handler++;
        return token();
      }
    }
    const app = await startApp({ platform, controllers: [Orders] });

    /** Sends a GET, and then a second request. The first client leaves once both are waiting. */
    async function secondResponse(method = 'GET') {
      const first = new AbortController();
      const left = app.fetch('/', { signal: first.signal }).catch(() => undefined);
      await until(() => runs.handler === 1);
      const second = app.fetch('/', { method });
      await until(() => runs.handler === 2);
      first.abort();
      await left;
      const response = await second;
      return { status: response.status, body: await response.text() };
    }
    return { app, runs, secondResponse };
  }

  it('another GET is answered by its retry', async () => {
    const { runs, secondResponse } = await start({ onToken: [Retryable({ delay: 1 })] });
    expect(await secondResponse()).toEqual({ status: 200, body: 'fresh' });
    expect(runs).toEqual({ handler: 2, refresh: 2 });
  });

  it('another GET is answered by its fallback', async () => {
    const { runs, secondResponse } = await start({ onToken: [Fallback({ value: 'spare' })] });
    expect(await secondResponse()).toEqual({ status: 200, body: 'spare' });
    expect(runs).toEqual({ handler: 2, refresh: 1 });
  });

  it.each([
    ['a decorated refresh', [Timeout('2h')]],
    ['a refresh that only heeds the signal', []],
  ])('another GET with no policy is run once more, for %s', async (_name, onRefresh) => {
    const { app, runs, secondResponse } = await start({ onRefresh });
    expect(await secondResponse()).toEqual({ status: 200, body: 'fresh' });
    expect(runs).toEqual({ handler: 3, refresh: 2 });
    expect(app.logs.error).toEqual([]);
  });

  it('a POST is not run again, and the log names the cure', async () => {
    const { app, runs, secondResponse } = await start();
    expect((await secondResponse('POST')).status).toBeGreaterThanOrEqual(500);
    expect(runs).toEqual({ handler: 2, refresh: 1 });
    const log = [...app.logs.warn, ...app.logs.error].join('\n');
    expect(log).toContain('detach');
    expect(log).toContain('@Detached()');
  });

  it('no breaker counts it', async () => {
    const breaker = CircuitBreaker({ name: 'tokens', window: { calls: 1 } });
    const { app, secondResponse } = await start({ onToken: [breaker] });
    expect(await secondResponse()).toEqual({ status: 200, body: 'fresh' });
    expect(await app.metric('circuit_transitions_total', { state: 'open' })).toBe(0);
  });
});
