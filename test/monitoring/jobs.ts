// What the live test scrapes. For a panel or alert on a metric that none of these has, add a job to JOBS.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get, Injectable } from '@nestjs/common';
import {
  Bulkhead,
  CircuitBreaker,
  Coalesce,
  Fallback,
  Hedge,
  Retryable,
  sleep,
  StaleOnError,
  Timeout,
} from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import { redisStateStore } from 'nestjs-timebox/redis';
import pg from 'pg';
import { startShop } from '../example/start-shop.js';
import { startApp, until } from '../support/app.js';
import { freePort } from '../support/free-port.js';
import { startPostgres } from '../support/postgres.js';
import { startInstance } from '../tasks/instance.js';

export interface Job {
  /** Of the instances, each of which serves `/metrics`. */
  urls: string[];
  /** Runs once, after the first scrape. */
  load(): Promise<unknown>;
}

/** `defer` takes what must run at the end, also when a start fails. */
type StartJob = (defer: (close: () => Promise<unknown>) => void) => Promise<Job>;

const never = () => new Promise<void>(() => undefined);
const times = (count: number, call: () => Promise<unknown>) =>
  Promise.allSettled(Array.from({ length: count }, call));

/** Pipelines the requests on one connection, so that they arrive together however busy the machine is. */
async function burst(url: string, path: string, count: number): Promise<void> {
  const { hostname, port, host } = new URL(url);
  const request = (connection: string) =>
    `GET ${path} HTTP/1.1\r\nHost: ${host}\r\nConnection: ${connection}\r\n\r\n`;
  const socket = connect(Number(port), hostname).resume();
  socket.write(request('keep-alive').repeat(count - 1) + request('close'));
  await once(socket, 'close');
}

async function refusedByBreaker(url: string): Promise<number> {
  const metrics = await fetch(`${url}/metrics`).then((response) => response.text());
  return Number(/^timebox_circuit_rejections_total{name="supplier"} (\d+)/m.exec(metrics)?.[1]);
}

const shop: StartJob = async (defer) => {
  const shops = [startShop(), startShop()];
  for (const starting of shops) defer(() => starting.then((it) => it.stop()));
  const urls = (await Promise.all(shops)).map(({ url }) => url);
  const visit = async (url: string) => {
    const get = (what: string) => fetch(`${url}/products/teapot/${what}`).then((response) => response.text());
    const refusedInTour = await refusedByBreaker(url);
    // More than the rate limit and the bulkhead admit.
    await burst(url, '/products/teapot/price', 80);
    await times(4, () => get('stock'));
    await until(async () => {
      await times(4, () => get('price'));
      return (await refusedByBreaker(url)) > refusedInTour;
    });
  };
  return { urls, load: () => Promise.all(urls.map(visit)) };
};

@Injectable()
class Ledger {
  /** A timeout falls well inside the bucket from 1 s to 2.5 s, even on a busy machine. */
  @Timeout('1100ms')
  async $connect(hangs: boolean) {
    if (hangs) await never();
  }

  @Timeout('100ms')
  @Retryable({ maxAttempts: 2, delay: '1ms' })
  async retried() {
    await never();
  }

  @Timeout('1s')
  async idle() {}

  @CircuitBreaker({ name: 'ledger', openFor: '10m' })
  async guarded() {}

  @Bulkhead({ maxConcurrent: 1 })
  async narrow() {
    await delay(10);
  }
}

/** Of 1000 calls of `$connect`, 50 time out, all on the instance that gets a tenth of the calls. */
const known: StartJob = async (defer) => {
  const start = async () => {
    const app = await startApp({ providers: [Ledger], timebox: { metrics: { path: '/metrics' } } });
    defer(app.close);
    return app;
  };
  const apps = [await start(), await start()];
  const [healthy, sick] = apps.map(({ app }) => app.get(Ledger));
  return {
    urls: apps.map(({ url }) => url),
    async load() {
      for (let i = 0; i < 950; i++) await (i < 900 ? healthy : sick).$connect(false);
      apps[1].timebox.breaker('ledger').open();
      await Promise.all([
        times(50, () => sick.$connect(true)),
        times(30, () => sick.retried()),
        times(3, () => sick.guarded()),
        times(3, () => sick.narrow()),
      ]);
    },
  };
};

const tasks: StartJob = async (defer) => {
  const handle = ({ id }: { id: string }) =>
    id === 'fails' ? Promise.reject(new Error('refused')) : undefined;
  const app = await startInstance(
    { compensation: { maxAttempts: 1 } },
    { handle, metrics: { path: '/metrics' } },
  );
  defer(app.close);
  return {
    urls: [app.url],
    async load() {
      for (const id of ['fails', 'works']) await app.tasks.start('order', id, { timeout: 1 });
      await until(() => app.handled.length === 2);
    },
  };
};

@Injectable()
class Search {
  @StaleOnError({ key: () => 'all', maxAge: '1h' })
  @Coalesce({ key: () => 'all' })
  @Hedge({ delay: 1 })
  async find() {
    await sleep(50);
  }

  @Bulkhead({ adaptive: { initial: 1 } })
  async index() {
    await sleep(10);
  }
}

@Controller()
class Pages {
  @Get() home() {}

  @Get('broken')
  broken() {
    throw new Error('broken');
  }

  @Get('degraded')
  @Fallback(() => 'instead')
  async degraded() {
    throw new Error('broken');
  }

  /** It goes on after its limit, and the call that it then makes is refused. */
  @Timeout(1)
  async late() {
    await delay(20);
    await this.degraded();
  }
}

const search: StartJob = async (defer) => {
  const app = await startApp({
    providers: [Search],
    controllers: [Pages],
    timebox: { faults: true, shedding: true, metrics: { path: '/metrics' } },
  });
  defer(app.close);
  // Before the first scrape, since a counter that is born above zero has no rate.
  app.timebox.injectFault('Search.find', { error: new Error('injected'), rate: 0 });
  await app.fetch('/');
  return {
    urls: [app.url],
    async load() {
      await times(3, () => app.app.get(Search).find());
      await times(3, () => app.app.get(Search).index());
      // Shedding may refuse any one request on a busy machine.
      await until(async () => (await app.fetch('/broken')).status === 500);
      await until(async () => (await app.fetch('/degraded')).ok);
      await times(1, () => app.app.get(Pages).late());
      await burst(app.url, '/', 40);
      app.timebox.injectFault('Search.find', { error: new Error('injected') });
      await app.app.get(Search).find();
    },
  };
};

/** It leaks a connection, and nothing listens where its state store should be. */
const stores: StartJob = async (defer) => {
  const server = await startPostgres();
  defer(server.stop);
  const pool = bindPool(new pg.Pool({ connectionString: server.url }));
  const stateStore = redisStateStore({ connection: { host: '127.0.0.1', port: await freePort() } });
  const app = await startApp({ timebox: { stateStore, metrics: { path: '/metrics' } } });
  defer(app.close);
  const client = await app.timebox.run({ name: 'leaks', timeout: '30s' }, () => pool.connect());
  // The server is stopped under it.
  client.on('error', () => undefined);
  return { urls: [app.url], load: () => until(async () => (await app.metric('state_store_down')) === 1) };
};

export const JOBS: Record<string, StartJob> = { shop, known, tasks, search, stores };
