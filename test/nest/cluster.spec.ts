import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { afterEach, expect, it } from '@jest/globals';
import { closeApps, startApp } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { eventually } from '../support/eventually.js';
import { freePort } from '../support/free-port.js';
import { startPrometheus, type TestPrometheus } from '../support/prometheus.js';

const ts = createRequire(import.meta.url)('typescript') as typeof import('typescript');

/** Room to boot four workers on a busy machine. */
const PATIENCE = 180_000;
const closers: (() => Promise<unknown>)[] = [];

afterEach(() => Promise.all([closeApps(), ...closers.splice(0).map((close) => close())]));

function recipe(): string {
  const page = readFileSync(new URL('../../docs/cluster.md', import.meta.url), 'utf8');
  const source = [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code).join('');
  return ts.transpile(source, { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 });
}

async function startCluster(metricsPorts?: number[]) {
  const port = await freePort();
  const primary = fork(new URL('cluster-recipe.mjs', import.meta.url), {
    execArgv: [],
    env: {
      ...process.env,
      RECIPE: recipe(),
      PORT: String(port),
      METRICS_PORTS: JSON.stringify(metricsPorts),
    },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  let errors = '';
  primary.stderr?.on('data', (chunk: Buffer) => (errors += chunk.toString()));
  const closed = once(primary, 'close');
  // Workers end when their primary does.
  closers.push(() => (primary.kill('SIGKILL'), closed));
  const boots: { warnings: string[] }[] = [];
  primary.on('message', (boot: (typeof boots)[number]) => boots.push(boot));
  const booted = (count: number) =>
    eventually(() => boots.length === count, 60_000).catch(() => {
      throw new Error(`A worker did not boot: ${errors}`);
    });
  await booted(2);

  const scraped = (metricsPorts ?? [port]).map((each) => `http://127.0.0.1:${each}`);
  const prometheus = await startPrometheus({ shop: scraped });
  closers.push(() => prometheus.close());
  const nextScrape = () => prometheus.scrapedAfter(Date.now() / 1000);
  await nextScrape();
  return {
    boots,
    /** Sends requests, and gives the number of all requests so far according to Prometheus. */
    async send(count: number): Promise<number> {
      for (let sent = 0; sent < count; sent++) await (await fetch(`http://127.0.0.1:${port}/price`)).text();
      return increase(prometheus, await nextScrape());
    },
    async replace(action: 'kill' | 'reload', slot: number): Promise<void> {
      primary.send({ action, slot });
      await booted(boots.length + 1);
      await nextScrape();
    },
  };
}

/** Each instance is asked about at the moment of a scrape, so that `increase()` has nothing to extrapolate. */
async function increase(prometheus: TestPrometheus, time: number): Promise<number> {
  let total = 0;
  for (const { labels, value: scrapedAt } of await prometheus.query('timestamp(up)', time)) {
    const query = `sum(increase(timebox_requests_total{instance="${labels.instance}"}[1h]))`;
    total += (await prometheus.query(query, scrapedAt))[0].value;
  }
  return Math.round(total);
}

it('does not warn of metrics.path outside a worker', async () => {
  const { logs } = await startApp({ timebox: { metrics: { path: 'metrics' } } });
  expect(logs.warn).toEqual([]);
});

describeWith('prometheus')('two cluster workers', () => {
  it(
    'each warn of metrics.path, with which Prometheus counts far too much',
    async () => {
      const { boots, send } = await startCluster();
      const warning = expect.stringMatching(/metrics\.path is set in a cluster worker.*a port of its own/);
      expect(boots.map(({ warnings }) => warnings)).toEqual([[warning], [warning]]);
      // An odd number, so that the workers' counts differ.
      await send(41);
      await eventually(async () => (await send(0)) > 2 * 41);
    },
    PATIENCE,
  );

  it(
    'give the true count with the recipe of docs/cluster.md, also after a crash and a reload',
    async () => {
      const { boots, send, replace } = await startCluster([await freePort(), await freePort()]);
      expect(await send(41)).toBe(41);
      await replace('kill', 1);
      expect(await send(20)).toBe(61);
      await replace('reload', 0);
      expect(await send(20)).toBe(81);
      expect(boots.flatMap(({ warnings }) => warnings)).toEqual([]);
    },
    PATIENCE,
  );
});
