import { execFileSync } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { Agent, ClientRequest, get, request, type IncomingMessage } from 'node:http';
import * as https from 'node:https';
import { connect, Socket } from 'node:net';
import { Duplex, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';
import { afterEach, beforeEach, describe, expect, test } from '@jest/globals';
import { HttpService } from '@nestjs/axios';
import axios from 'axios';
import { currentSignal, TimeboxConfigError, TimeboxService, TimeoutError } from 'nestjs-timebox';
import { bindAllHttp, scopedFetch, type BindAllHttpOptions } from 'nestjs-timebox/http';
import { firstValueFrom } from 'rxjs';
import { currentScope } from '../../packages/core/src/index.js';
import { closeApps, startApp, until } from '../support/app.js';
import { closeUpstreams, read, startUpstream } from './upstream.js';

const earlyFetch = fetch;
type Headers = Record<string, string>;
const CLIENTS: Record<string, (url: string, headers?: Headers) => Promise<unknown>> = {
  fetch: async (url, headers) => (await fetch(url, { headers })).text(),
  'a fetch taken earlier': async (url, headers) => (await earlyFetch(url, { headers })).text(),
  scopedFetch: async (url, headers) => (await scopedFetch(url, { headers })).text(),
  axios: async (url, headers) => (await axios.get<string>(url, { headers, proxy: false })).data,
  '@nestjs/axios': async (url, headers) =>
    (await firstValueFrom(new HttpService().get<string>(url, { headers, proxy: false }))).data,
  'node:http': (url, headers) => read(url, { headers }),
  'node:http with no agent': (url, headers) =>
    read(url, { headers, createConnection: () => connect(Number(new URL(url).port), '127.0.0.1') }),
};

let timebox: TimeboxService;
let upstream: Awaited<ReturnType<typeof startUpstream>>;
const undos: (() => void)[] = [];
const bind = (options?: BindAllHttpOptions) => undos[undos.push(bindAllHttp(options)) - 1];
const within = <T>(timeout: number, fn: () => Promise<T>) => timebox.run({ timeout }, fn);
const failure = (work: Promise<unknown>) =>
  work.then(
    () => 'no failure',
    (error: unknown) => error,
  );
const arrived = (count: number) => until(() => upstream.visits.length >= count);

/** A scope that stays open until the test aborts it. */
async function openScope() {
  const scope = await new Promise<NonNullable<ReturnType<typeof currentScope>>>((resolve) => {
    void failure(within(60_000, () => new Promise(() => resolve(currentScope()!))));
  });
  const reason = new Error('stop');
  undos.push(() => (scope.cancel(reason), scope.end()));
  return { run: <T>(fn: () => T) => scope.run(fn), abort: () => scope.cancel(reason), reason };
}

beforeEach(async () => {
  ({ timebox } = await startApp());
  upstream = await startUpstream();
});
afterEach(async () => {
  for (const undo of undos.splice(0)) undo();
  closeUpstreams();
  await closeApps();
});

describe.each(Object.entries(CLIENTS))('%s', (name, call) => {
  test('the upstream sees its socket close within 100 ms of the timeout', async () => {
    bind();
    await call(upstream.url);
    // From the abort, and the best of three: a busy machine delays timers, and pauses the process.
    let lag = Infinity;
    for (let round = 0; round < 3 && lag >= 100; round++) {
      let abortedAt = NaN;
      upstream.visits.length = 0;
      const timed = within(400, () => {
        currentSignal().addEventListener('abort', () => (abortedAt = performance.now()));
        return call(`${upstream.url}/hang`);
      });
      expect(await failure(timed)).toBeInstanceOf(TimeoutError);
      if (upstream.visits.length > 0) lag = (await upstream.visits[0].closed) - abortedAt;
    }
    expect(lag).toBeLessThan(100);
  });

  test('a body that is still arriving fails, and its socket closes', async () => {
    bind();
    const scope = await openScope();
    const outcome = failure(scope.run(() => call(`${upstream.url}/drip`)));
    await arrived(1);
    await delay(30);
    scope.abort();
    await upstream.visits[0].closed;
    expect(await outcome).toHaveProperty('message');
  });

  test('nothing is sent from a scope that has aborted', async () => {
    bind();
    const scope = await openScope();
    scope.abort();
    const error = (await failure(scope.run(() => call(`${upstream.url}/late`)))) as Error;
    expect([error, error.cause]).toContain(scope.reason);
    await call(upstream.url);
    expect(upstream.visits.map(({ path }) => path)).toEqual(['/']);
  });

  test('an abort spares a request outside the scope, on the connection that the scope used', async () => {
    bind();
    const scope = await openScope();
    await scope.run(() => call(upstream.url));
    await delay(20);
    const other = call(`${upstream.url}/hang`);
    await arrived(2);
    scope.abort();
    await delay(20);
    upstream.visits[1].response.end('whole');
    expect(await other).toBe('whole');
    if (!name.includes('no agent')) expect(upstream.visits[1].port).toBe(upstream.visits[0].port);
  });

  test('a scope that has ended holds nothing, and leaves its request alone', async () => {
    bind();
    const { scope, body } = await within(60_000, async () => {
      const body = call(`${upstream.url}/hang`);
      await arrived(1);
      return { scope: currentScope()!, body };
    });
    expect(scope).toMatchObject({ last: undefined, bindings: { endCallbacks: [] } });
    scope.cancel(new Error('late'));
    upstream.visits[0].response.end('whole');
    expect(await body).toBe('whole');
  });

  test('only a listed origin is told the remaining time, and only from a scope', async () => {
    const unlisted = await startUpstream();
    bind({ propagateTo: [upstream.url] });
    await within(20_000, () => within(50_000, () => Promise.all([call(upstream.url), call(unlisted.url)])));
    await call(upstream.url);
    const [inside, outside] = upstream.visits.map(({ headers }) => headers['x-timeout-ms']);
    expect(inside).toMatch(/^(1\d{4}|20000)$/);
    expect([outside, unlisted.visits[0].headers['x-timeout-ms']]).toEqual([undefined, undefined]);
  });

  if (name !== 'scopedFetch') {
    test('an ignored origin is left alone, and no other', async () => {
      const other = await startUpstream();
      bind();
      const undo = bind({ ignore: [upstream.url] });
      const scope = await openScope();
      const body = scope.run(() => call(`${upstream.url}/hang`));
      await arrived(1);
      scope.abort();
      expect(await scope.run(() => call(upstream.url))).toBe('ok');
      upstream.visits[0].response.end('whole');
      expect(await body).toBe('whole');
      await expect(scope.run(() => call(other.url))).rejects.toBeDefined();
      undo();
      await expect(scope.run(() => call(upstream.url))).rejects.toBeDefined();
    });
  }

  test('a header that the caller set is kept', async () => {
    bind({ propagateTo: [upstream.url] });
    await within(20_000, () => call(upstream.url, { 'X-Timeout-Ms': '7' }));
    expect(upstream.visits[0].headers['x-timeout-ms']).toBe('7');
  });

  if (name.startsWith('node:http')) return;
  test('the header follows a redirect within its origin, and none to another', async () => {
    const [unlisted, listed] = [await startUpstream(), await startUpstream()];
    bind({ propagateTo: [upstream.url, listed.url] });
    for (const { url } of [upstream, unlisted, listed]) {
      await within(20_000, () => call(`${upstream.url}/go?to=${url}`));
    }
    const told = ({ visits }: typeof upstream) => visits.map(({ headers }) => 'x-timeout-ms' in headers);
    expect(told(upstream)).toEqual([true, true, true, true]);
    expect(told(unlisted)).toEqual([false]);
    // Below fetch a hop looks like any other request.
    expect(told(listed)).toEqual([name === 'a fetch taken earlier']);
  });
});

describe('scopedFetch by itself', () => {
  test("fails a request and a body with the scope's reason", async () => {
    const scope = await openScope();
    const body = failure((await scope.run(() => scopedFetch(`${upstream.url}/drip`))).text());
    const head = failure(scope.run(() => scopedFetch(`${upstream.url}/hang`)));
    await arrived(2);
    gc!();
    await delay(10);
    scope.abort();
    expect(await head).toBe(scope.reason);
    expect(await body).toBe(scope.reason);
    await Promise.all(upstream.visits.map(({ closed }) => closed));
  });

  test.each(['init', 'Request'])("honours the signal in the %s, after the scope's end too", async (place) => {
    const controller = new AbortController();
    const { signal } = controller;
    const url = `${upstream.url}/drip`;
    const input = new Request(url, { signal });
    const send = () => (place === 'init' ? scopedFetch(url, { signal }) : scopedFetch(input));
    const body = failure((await within(20_000, send)).text());
    controller.abort(new Error('mine'));
    expect(await body).toBe(signal.reason);
    expect(await failure(within(20_000, send))).toBe(signal.reason);
    expect(input.signal.aborted).toBe(true);
  });

  test('lets go of a long-lived signal', async () => {
    const { signal } = new AbortController();
    await within(20_000, async () => (await scopedFetch(upstream.url, { signal })).text());
    await until(() => (gc!(), getEventListeners(signal, 'abort').length === 0));
    expect(upstream.visits).toHaveLength(1);
  });

  test('keeps the options of a Request, as input or as init', async () => {
    const made = new Request(upstream.url, { headers: { a: '1' }, referrer: `${upstream.url}/from` });
    await within(20_000, () => scopedFetch(made));
    await within(20_000, () => scopedFetch(upstream.url, made));
    const sent = { headers: { a: '1', referer: `${upstream.url}/from` } };
    expect(upstream.visits).toMatchObject([sent, sent]);
  });
});

describe('node:http', () => {
  test("a request in an agent's queue fails at once, and the others go on", async () => {
    bind();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const scope = await openScope();
    const first = read(`${upstream.url}/hang`, { agent });
    const queued = failure(scope.run(() => read(`${upstream.url}/queued`, { agent })));
    await arrived(1);
    scope.abort();
    expect(await queued).toBe(scope.reason);
    expect(Object.keys(agent.requests)).toEqual([]);
    upstream.visits[0].response.end('whole');
    expect([await first, await read(upstream.url, { agent })]).toEqual(['whole', 'ok']);
    expect(upstream.visits.map(({ path }) => path)).toEqual(['/hang', '/']);
  });

  test('a request queued behind an aborted one follows its redirect', async () => {
    bind();
    const httpAgent = new Agent({ keepAlive: true, maxSockets: 1 });
    const scope = await openScope();
    void failure(scope.run(() => read(`${upstream.url}/hang`, { agent: httpAgent })));
    const next = axios.get(`${upstream.url}/go?to=/`, { httpAgent, proxy: false });
    await until(() => upstream.visits.length === 1 && Object.keys(httpAgent.requests).length === 1);
    scope.abort();
    expect((await next).data).toBe('ok');
  });

  test("an upload with no 'error' listener is destroyed quietly", async () => {
    bind();
    const scope = await openScope();
    const upload = scope.run(() => request(`${upstream.url}/hang`, { method: 'POST' }));
    upload.write('part');
    await arrived(1);
    scope.abort();
    await upstream.visits[0].closed;
    expect(upload.destroyed).toBe(true);
  });

  test('a body that has arrived unread fails instead of ending short', async () => {
    bind();
    const scope = await openScope();
    const [response] = (await once(
      scope.run(() => get(upstream.url)),
      'response',
    )) as [IncomingMessage];
    await until(() => response.complete);
    scope.abort();
    expect(await failure(text(response))).toBe(scope.reason);
  });

  test('https is bound too', async () => {
    // A shared key needs no certificate.
    const psk = Buffer.from('a key for this test');
    const tls = { ciphers: 'PSK+HIGH', maxVersion: 'TLSv1.2' } as const;
    const secure = await startUpstream(https.createServer({ ...tls, pskCallback: () => psk }), 'https');
    const client = { pskCallback: () => ({ psk, identity: 'test' }), checkServerIdentity: () => undefined };
    const agent = new https.Agent({ ...tls, ...client });
    bind({ propagateTo: [secure.url] });
    const scope = await openScope();
    const outcome = failure(scope.run(() => read(`${secure.url}/hang`, { agent }, https.get)));
    await until(() => secure.visits.length === 1);
    scope.abort();
    await secure.visits[0].closed;
    expect(await outcome).toBe(scope.reason);
    expect(secure.visits[0].headers).toHaveProperty('x-timeout-ms');
  });
});

describe('bindAllHttp', () => {
  const hooks = () => [
    fetch,
    Reflect.get(Agent.prototype, 'addRequest') as unknown,
    Reflect.get(ClientRequest.prototype, '_implicitHeader') as unknown,
    Reflect.get(ClientRequest.prototype, 'setHeader') as unknown,
    Reflect.get(Socket.prototype, 'connect') as unknown,
    ...[Readable, Duplex].map(({ prototype }) => Reflect.get(prototype, 'destroy') as unknown),
  ];

  test.each([0, 1])('two calls add up, and call %i may be undone first, and twice', async (first) => {
    const before = hooks();
    const both = ['A', 'B'].map((header) => bind({ propagateTo: [`${upstream.url}/`], header }));
    const sent = async () => {
      await within(20_000, () => Promise.all([earlyFetch(upstream.url), read(upstream.url)]));
      return upstream.visits.splice(0).map(({ headers }) => ['a', 'b'].filter((h) => h in headers).join(''));
    };
    expect(await sent()).toEqual(['ab', 'ab']);
    both[first]();
    both[first]();
    expect(await sent()).toEqual(first === 0 ? ['b', 'b'] : ['a', 'a']);
    both[1 - first]();
    expect(await sent()).toEqual(['', '']);
    expect(hooks()).toEqual(before);
  });

  test("the undo leaves another library's later wrapper in place", async () => {
    const undo = bind();
    const ours = fetch;
    const theirs = (globalThis.fetch = (...args) => ours(...args));
    undos.push(() => (globalThis.fetch = earlyFetch));
    undo();
    const scope = await openScope();
    scope.abort();
    expect(fetch).toBe(theirs);
    expect((await scope.run(() => fetch(upstream.url))).status).toBe(200);
  });

  test("a fetch's own dispatcher is used, and sends the header", async () => {
    bind({ propagateTo: [upstream.url] });
    const seen: object[] = [];
    const dispatch = ({ headers }: { headers: object }) => {
      seen.push(headers);
      throw new Error('Not sent');
    };
    await failure(within(20_000, () => fetch(upstream.url, { dispatcher: { dispatch } as never })));
    expect(seen).toEqual([expect.objectContaining({ 'x-timeout-ms': expect.stringMatching(/^\d+$/) })]);
  });

  test('a global dispatcher that is set later is bound too', async () => {
    type Dispatch = (options: unknown, handler: unknown) => unknown;
    type Composable = { compose(interceptor: (dispatch: Dispatch) => Dispatch): Composable };
    const global = runInThisContext('globalThis') as Record<symbol, Composable>;
    const slots = [1, 2]
      .map((n) => Symbol.for(`undici.globalDispatcher.${n}`))
      .filter((slot) => global[slot]);
    const undo = bind({ propagateTo: [upstream.url] });
    const agents = slots.map((slot) => global[slot]);
    undos.push(() => slots.forEach((slot, index) => (global[slot] = agents[index])));
    const pass =
      (dispatch: Dispatch): Dispatch =>
      (options, handler) =>
        dispatch(options, handler);
    const composed = slots.map((slot) => (global[slot] = global[slot].compose(pass)));
    await within(20_000, () => fetch(upstream.url));
    undo();
    expect(upstream.visits[0].headers).toHaveProperty('x-timeout-ms');
    expect(slots.every((slot, index) => global[slot] === composed[index])).toBe(true);
    expect(agents.some((agent) => Object.hasOwn(agent, 'dispatch'))).toBe(false);
  });

  test('a deadline that passes while fetch reads its arguments is an ordinary timeout', async () => {
    bind();
    const headers = {
      get slow() {
        return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120);
      },
    };
    expect(await failure(within(100, () => fetch(upstream.url, { headers })))).toBeInstanceOf(TimeoutError);
    // undici would throw from its abort listener, which Node reports a tick later.
    await delay(10);
  });

  test('a scope with no deadline sends no header', async () => {
    bind({ propagateTo: [upstream.url] });
    await timebox.run({ retry: { maxAttempts: 2 } }, () =>
      Promise.all([fetch(upstream.url), read(upstream.url)]),
    );
    expect(upstream.visits.map(({ headers }) => headers['x-timeout-ms'])).toEqual([undefined, undefined]);
  });

  test.each([
    [null, 'an object of options'],
    [{ propagate: [] }, "unknown option 'propagate'"],
    [{ propagateTo: 'http://stock' }, 'propagateTo must be a list of origins'],
    ...['stock:3000', 'http://stock/api', 'http://*.stock', 'http://me@stock', 'ftp://stock', 3].map(
      (bad) => [{ propagateTo: ['http://stock', bad] }, 'propagateTo[1] must be an origin'],
    ),
    [{ ignore: 'http://logs' }, 'ignore must be a list of origins'],
    [{ ignore: ['http://logs/v1'] }, 'ignore[0] must be an origin'],
    [{ ignore: ['http://logs/'], propagateTo: ['http://logs'] }, "'http://logs' is in both"],
    [{ header: 'x timeout' }, "header must be a header's name"],
    [{ header: 'Content-Length' }, 'HTTP itself does not use'],
  ] as [unknown, string][])('refuses %j, and binds nothing', (options, message) => {
    const before = hooks();
    expect(() => bind(options as never)).toThrow(TimeboxConfigError);
    expect(() => bind(options as never)).toThrow(message);
    expect(hooks()).toEqual(before);
  });
});

test('the example stops both requests, and ends by itself', () => {
  const options = { encoding: 'utf8', timeout: 25_000 } as const;
  const output = execFileSync(process.execPath, ['scripts/example.mjs', 'http'], options);
  expect(output.match(/was told it has \d+ ms/g)).toHaveLength(2);
  expect(output.match(/saw its socket close/g)).toHaveLength(2);
  expect(output.match(/TimeoutError/g)).toHaveLength(2);
});
