import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import Bluebird from 'bluebird';
import { execa } from 'execa';
import got from 'got';
import ky from 'ky';
import { Bulkhead, CircuitBreaker, currentSignal, Retryable, Timeout } from 'nestjs-timebox';
import { serveHttp } from '../support/loopback-http.js';
import { MAY_HANG, twins } from '../support/twins.js';

describe('a promise of Bluebird', () => {
  twins('keeps its filtered catch, and its members further down the chain', async ({ Timeout }) => {
    class Store {
      @Timeout('1m') write(fails: boolean) {
        return fails ? Bluebird.reject(new Error('write failed')) : Bluebird.resolve(2);
      }
    }
    await assert.rejects(
      new Store().write(true).catch(TypeError, () => 'handled'),
      /write failed/,
    );
    assert.deepEqual(
      await new Store()
        .write(false)
        .then((n) => [n])
        .map((n) => n * 2),
      [4],
    );
  });
});

describe('a subprocess of execa', () => {
  it('is not started once the circuit is open', async () => {
    let started = 0;
    class Shell {
      @CircuitBreaker({ minimumCalls: 2 }) fail() {
        started++;
        return execa('false');
      }
    }
    const codeOf = () => new Shell().fail().catch((error) => error.exitCode ?? error.code);
    assert.deepEqual([await codeOf(), await codeOf(), await codeOf(), started], [1, 1, 'CIRCUIT_OPEN', 2]);
  });

  it('keeps its limit when the caller reads its pid', MAY_HANG, async () => {
    class Shell {
      @Timeout(50) wait() {
        return execa('sleep', ['60'], { cancelSignal: currentSignal() });
      }
    }
    const subprocess = new Shell().wait();
    assert.equal(typeof subprocess.pid, 'number');
    await assert.rejects(Promise.resolve(subprocess), { code: 'TIMEOUT' });
  });
});

describe('a promise of got or ky', () => {
  it('has the members of the attempt that succeeded', async (t) => {
    let requests = 0;
    const url = await serveHttp(t, (_, response) =>
      response.writeHead(++requests === 1 ? 503 : 200).end('[7]'),
    );
    class Client {
      @Retryable({ delay: 0 }) load() {
        return got(url, { retry: { limit: 0 } });
      }
    }
    const request = new Client().load();
    await request;
    assert.deepEqual(await request.json(), [7]);
  });

  it('sends nothing more when it is cancelled in a backoff', async (t) => {
    let requests = 0;
    const url = await serveHttp(t, (_, response) => response.writeHead((requests++, 503)).end());
    class Client {
      @Retryable({ delay: 50, jitter: 'none', onRetry: () => setImmediate(() => request.cancel()) }) load() {
        return got(url, { retry: { limit: 0 } });
      }
    }
    const request = new Client().load();
    await assert.rejects(Promise.resolve(request), { code: 'CANCELLED' });
    await delay(100);
    assert.equal(requests, 1);
  });

  it('can be read or cancelled while it is queued', async (t) => {
    const paths: string[] = [];
    const url = await serveHttp(t, (request, response) => response.end(String(paths.push(request.url!))));
    class Client {
      @Bulkhead({ maxConcurrent: 1, maxQueue: 5 }) load(path: string) {
        return got(url + path);
      }
    }
    const [first, cancelled, last] = ['/first', '/cancelled', '/last'].map((path) => new Client().load(path));
    cancelled.cancel();
    assert.deepEqual(await Promise.all([first.json(), last.json()]), [1, 2]);
    await assert.rejects(cancelled, { code: 'CANCELLED' });
    assert.deepEqual(paths, ['/first', '/last']);
  });

  it('is aborted at its limit when the caller reads it by json()', MAY_HANG, async (t) => {
    const url = await serveHttp(t, () => undefined);
    class Client {
      @Timeout(50) load() {
        return ky(url, { signal: currentSignal(), retry: 0, timeout: false });
      }
    }
    await assert.rejects(new Client().load().json(), { code: 'TIMEOUT' });
  });
});
