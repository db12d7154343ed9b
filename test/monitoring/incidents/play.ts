// Plays the incidents in steps. Requests and scrapes go over real sockets, but the applications' clock is fake and moves
// only when every request has arrived. So the recording is the same on a machine of any speed.
import { Agent, get } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { freePort } from '../../support/free-port.js';
import { Dependency, SUBSTITUTE } from './dependency.js';
import { Recording } from './recording.js';
import {
  behaviourOf,
  FIRST_BAD_STEP,
  type Incident,
  LAST_STEP,
  RESTART_STEP,
  STEP_SECONDS,
  TRAFFIC,
} from './script.js';
import { startShop } from './shop.js';
import { Tally } from './tally.js';

/** Longer than any limit, and shorter than a breaker stays open. */
const SCRAPE_AFTER_MS = 6000;

const OUTCOMES: Record<number, string> = {
  200: 'success',
  404: 'client error',
  503: 'rejected',
  504: 'timeout',
};

export interface Job {
  tally: Tally;
  /** The `instance` label of each. */
  instances: string[];
}

class Instance {
  readonly address: string;
  private readonly dependency: Dependency;
  private readonly agent = new Agent({ keepAlive: true });
  private stopShop?: () => Promise<void>;
  private sent = 0;

  constructor(
    readonly incident: Incident,
    readonly index: number,
    readonly tally: Tally,
    private readonly port: number,
  ) {
    this.address = `127.0.0.1:${port}`;
    this.dependency = new Dependency(tally, (method) => behaviourOf(incident, index, tally.step, method));
  }

  get hasAllRequests(): boolean {
    return this.dependency.arrivals === this.sent;
  }

  async start(): Promise<void> {
    this.stopShop = await startShop(this.port, this.dependency, this.incident.options);
  }

  async stop(): Promise<void> {
    this.agent.destroy();
    await this.stopShop?.();
    this.stopShop = undefined;
  }

  /** Sends the requests of a step, unless the instance is down. */
  load(): Promise<void>[] {
    if (!this.stopShop) return [];
    const traffic = { ...TRAFFIC, ...(this.tally.step === FIRST_BAD_STEP && this.incident.burst) };
    return Object.entries(traffic).flatMap(([route, count]) =>
      Array.from({ length: count }, (_, id) => this.visit(route, id)),
    );
  }

  async scrape(recording: Recording): Promise<void> {
    const { job, namespace } = this.incident;
    const answer = this.stopShop && (await this.get('/metrics'));
    if (answer && answer.status !== 200) throw new Error(`The scrape of ${job} failed: ${answer.body}`);
    recording.add(this.tally.step, { job, namespace, instance: this.address }, answer?.body);
  }

  private async visit(route: string, id: number): Promise<void> {
    this.sent++;
    const { status, body } = await this.get(route.replace(':id', String(id)));
    const outcome = body.includes(SUBSTITUTE) ? 'fallback' : (OUTCOMES[status] ?? 'error');
    const place = { route, outcome, instance: this.address };
    this.tally.add('request', place);
    if (status >= 500) this.tally.add('failed request', place);
    else if (outcome === 'fallback') this.tally.add('degraded request', place);
  }

  private get(path: string): Promise<{ status: number; body: string }> {
    return new Promise((resolve, reject) => {
      get({ host: '127.0.0.1', port: this.port, path, agent: this.agent }, (response) => {
        let body = '';
        response.setEncoding('utf8').on('data', (chunk: string) => (body += chunk));
        response.on('error', reject).on('end', () => resolve({ status: response.statusCode!, body }));
      }).on('error', reject);
    });
  }
}

async function serve(instances: Instance[]): Promise<void> {
  const answered = Promise.all(instances.flatMap((it) => it.load()));
  while (!instances.every((it) => it.hasAllRequests)) await Promise.race([answered, nextTurn()]);
  await jest.advanceTimersByTimeAsync(SCRAPE_AFTER_MS);
  await answered;
}

/** Gives the scrapes of all jobs, and each job's own count under its name. */
export async function play(incidents: Incident[]) {
  const recording = new Recording();
  const jobs: Record<string, Job> = {};
  const instances: Instance[] = [];
  for (const incident of incidents) {
    const job: Job = (jobs[incident.job] = { tally: new Tally(), instances: [] });
    for (let index = 0; index < (incident.instances ?? 1); index++) {
      const instance = new Instance(incident, index, job.tally, await freePort());
      instances.push(instance);
      job.instances.push(instance.address);
    }
  }
  const replaced = instances.filter(({ incident, index }) => incident.restarts === index);

  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  try {
    for (const instance of instances) await instance.start();
    for (let step = 0; step <= LAST_STEP; step++) {
      for (const { tally } of instances) tally.step = step;
      if (step === RESTART_STEP) for (const instance of replaced) await instance.stop();
      if (step === RESTART_STEP + 1) for (const instance of replaced) await instance.start();
      if (step > 0) await serve(instances);
      await Promise.all(instances.map((it) => it.scrape(recording)));
      await jest.advanceTimersByTimeAsync(STEP_SECONDS * 1000 - SCRAPE_AFTER_MS);
    }
  } finally {
    jest.useRealTimers();
    await Promise.all(instances.map((it) => it.stop()));
  }
  return { recording, jobs };
}
