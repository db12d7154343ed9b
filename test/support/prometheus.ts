import { execFile, spawn } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { binaryPath } from './binary-path.js';
import { freePort } from './free-port.js';

export type TestPrometheus = Awaited<ReturnType<typeof startPrometheus>>;

export interface Sample {
  labels: Record<string, string>;
  value: number;
}

const PATIENCE_MS = 30_000;

/**
 * Starts Prometheus on a free loopback port, scraping `/metrics` at each job's URLs twice a second. Call it inside
 * `describeWith('prometheus')`, and pair it with `close()`.
 */
export async function startPrometheus(jobs: Record<string, string[]>, ruleFiles: string[] = []) {
  return startIn(await newFolder(), jobs, ruleFiles);
}

/**
 * Starts a Prometheus that scrapes nothing, and holds these samples: OpenMetrics text with a time on each line. Call it
 * inside `describeWith('prometheus', 'promtool')`, and pair it with `close()`.
 */
export async function startPrometheusWith(samples: string): Promise<TestPrometheus> {
  const folder = await newFolder();
  try {
    await writeFile(join(folder, 'samples.txt'), samples);
    const command = ['tsdb', 'create-blocks-from', 'openmetrics', 'samples.txt', 'data'];
    await promisify(execFile)(binaryPath('promtool'), command, { cwd: folder });
  } catch (error) {
    await rm(folder, { recursive: true, force: true });
    throw error;
  }
  const prometheus = await startIn(folder, {}, []);
  await prometheus.ready().catch(async (error: unknown) => {
    await prometheus.close();
    throw error;
  });
  return prometheus;
}

function newFolder(): Promise<string> {
  return mkdtemp(join(tmpdir(), 'timebox-prometheus-'));
}

async function startIn(folder: string, jobs: Record<string, string[]>, ruleFiles: string[]) {
  const config = {
    global: { scrape_interval: '500ms', evaluation_interval: '1s' },
    rule_files: ruleFiles,
    scrape_configs: Object.entries(jobs).map(([job_name, urls]) => ({
      job_name,
      static_configs: [{ targets: urls.map((url) => new URL(url).host) }],
    })),
  };
  await writeFile(join(folder, 'prometheus.yml'), JSON.stringify(config));
  const address = `127.0.0.1:${await freePort()}`;
  const flags = [
    '--config.file=prometheus.yml',
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
  ];
  const child = spawn(binaryPath('prometheus'), flags, { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
  let output = '';
  child.stderr.on('data', (chunk: Buffer) => (output = (output + chunk.toString()).slice(-10_000)));
  child.once('error', (error) => (output += error.message));
  const closed = new Promise((resolve) => child.once('close', resolve));

  async function api<T>(path: string, parameters: Record<string, string> = {}): Promise<T> {
    const response = await fetch(
      `http://${address}/api/v1/${path}?${String(new URLSearchParams(parameters))}`,
    );
    if (!response.ok) throw new Error(`${await response.text()} for ${JSON.stringify(parameters)}`);
    return ((await response.json()) as { data: T }).data;
  }

  async function query(expr: string, time: number): Promise<Sample[]> {
    type Vector = { result: { metric: Sample['labels']; value: [number, string] }[] };
    const { result } = await api<Vector>('query', { query: expr, time: String(time) });
    return result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
  }

  async function scrapedAfter(after: number): Promise<number> {
    const deadline = performance.now() + PATIENCE_MS;
    const fresh = `count(timestamp(up) > ${after} and up == 1)`;
    while (child.exitCode === null && performance.now() < deadline) {
      // A scrape is stamped with its start, so the last second may yet change.
      const time = Date.now() / 1000 - 1;
      const [up] = await query(fresh, time).catch(() => []);
      if (up?.value === Object.values(jobs).flat().length) return time;
      await delay(100);
    }
    throw new Error(`Prometheus did not scrape every target:\n${output}`);
  }

  async function ready(): Promise<void> {
    const deadline = performance.now() + PATIENCE_MS;
    while (child.exitCode === null && performance.now() < deadline) {
      if (await api('labels').catch(() => undefined)) return;
      await delay(100);
    }
    throw new Error(`Prometheus did not become ready:\n${output}`);
  }

  return {
    /** Waits until it answers queries. */
    ready,
    /** The `data` of a GET under /api/v1. */
    api,
    /** An instant query at a time in seconds. It rejects if the query is not valid. */
    query,
    /** Waits for a time, in seconds, at which every target's latest scrape is good and later than `after`. */
    scrapedAfter,
    /** Ends it and removes its folder. */
    async close(): Promise<void> {
      child.kill('SIGKILL');
      await closed;
      await rm(folder, { recursive: true, force: true });
    },
  };
}
