import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { eventually } from '../support/eventually.js';
import { command } from '../support/redis-command.js';
import { startRedisSentinel, type TestSentinel } from '../support/redis-sentinel.js';
import { startRemote, type Remote, type Run } from './remote.js';
import { Load, type Write } from './seeded-load.js';
import { planTasks, type PlannedTask } from './seeded-plan.js';

export interface SeededRunOptions {
  /** Default: `SEED` from the environment, or 1. */
  seed?: number;
  /** For `rocketMqAlarms()`. No job is removed then, since there are none. */
  alarms?: object;
  /** One more disturbance, for the middle of the run. */
  disturb?: () => Promise<void>;
  /** The folder whose node_modules the instances use. Default: the nearest to this file. */
  folder?: string;
}

type Records = Map<string, Record<string, string>>;

const TASKS = 5000;
const ENDINGS = { complete: 'completed', cancel: 'cancelled' };
const keyOf = (id: string) => `timebox:{order}:task:${id}`;
const hasEnded = ({ state }: Record<string, string>) => Object.values(ENDINGS).includes(state);

/**
 * Plays 5,000 tasks on three processes through a `kill -9`, a Sentinel failover and a removed job. It rejects unless
 * every task on the surviving primary has either ended or been compensated, and none both. It needs redis-server.
 */
export async function seededRun({
  seed = Number(process.env.SEED ?? 1),
  alarms,
  disturb,
  folder,
}: SeededRunOptions = {}) {
  const redis = await startRedisSentinel();
  const booted: Promise<Remote>[] = [];
  const boot = () => booted[booted.push(startRemote({ connection: redis.connection, alarms, folder })) - 1];
  try {
    const instances = await Promise.all([boot(), boot(), boot()]);
    const plan = planTasks(seed, TASKS);
    const load = new Load(instances);
    const failover = { from: 0, to: 0 };
    /** Tasks that a disturbance hit directly. */
    const victims: string[] = [];
    const disturbances: Record<string, () => Promise<unknown>> = {
      async failover() {
        failover.from = Date.now();
        await redis.failover();
        failover.to = Date.now();
      },
      ...(disturb && { extra: disturb }),
      async kill() {
        victims.push(await killInHandler(instances[0]));
        instances[0] = await boot();
      },
      ...(!alarms && { removal: async () => victims.push(await removeJob(redis, plan, load)) }),
    };

    const stages = Object.entries(disturbances);
    const share = Math.ceil(TASKS / stages.length);
    for (const [index, [name, disturbance]] of stages.entries()) {
      await load.play(plan.slice(index * share, (index + 1) * share), async () => {
        const from = Date.now();
        await disturbance();
        assert.ok(
          load.writes.some(({ at }) => at < from && at > from - 2000),
          `No load before the ${name}`,
        );
        await eventually(() => load.writes.at(-1)!.at > from);
      });
    }
    await load.finished();

    const records = await settledRecords(redis, plan);
    const runs = (await Promise.all(booted)).flatMap((instance) => instance.runs);
    for (const instance of instances) assert.equal(await instance.kill(), 'SIGKILL', 'An instance crashed');
    const compensated = checkCompensations(records, runs);
    assert.deepEqual(
      victims.filter((id) => !compensated.has(id)),
      [],
      'Victims were not compensated',
    );

    const lost = load.writes.filter((write) => !isKept(write, records));
    const unexplained = lost.filter(({ at }) => at < failover.from - 1000 || at > failover.to + 3000);
    assert.deepEqual(
      unexplained.slice(0, 5),
      [],
      `${unexplained.length} writes were lost outside the failover`,
    );
    assert.ok(records.size >= TASKS - lost.length - load.unanswered, 'Tasks are missing');
    assert.ok(
      compensated.size > TASKS / 5 && records.size - compensated.size > TASKS / 5,
      'The run was one-sided',
    );
    return {
      seed,
      stored: records.size,
      compensated: compensated.size,
      repeatedRuns: runs.length - compensated.size,
      acknowledgedWrites: load.writes.length,
      lostWrites: lost.length,
      unansweredWrites: load.unanswered,
      failoverMs: failover.to - failover.from,
    };
  } finally {
    await Promise.allSettled(booted.map(async (instance) => (await instance).kill()));
    await redis.close();
  }
}

/** Gives the id of the task whose handler it cut off. */
async function killInHandler(instance: Remote): Promise<string> {
  await instance.behave({ hangs: '' });
  const { id } = await eventually(() => instance.runs.find(({ hangs }) => hangs), 60_000);
  assert.equal(await instance.kill(), 'SIGKILL');
  return id;
}

/** Removes the job of a running task that nothing else will touch, and gives the task's id. */
async function removeJob(redis: TestSentinel, plan: PlannedTask[], load: Load): Promise<string> {
  const untouched = new Set(plan.filter(({ steps }) => steps.length === 1).map(({ id }) => id));
  const client = new Redis((await redis.primary()).url);
  const queue = new Queue('deadlines', { connection: client, prefix: 'timebox:{order}' });
  try {
    return await eventually(async () => {
      const { id } = load.writes.filter((write) => untouched.has(write.id)).at(-1)!;
      const alarm = await client.hget(keyOf(id), 'alarm');
      if (!alarm || (await queue.getJobState(alarm)) !== 'delayed') return undefined;
      return (await queue.remove(alarm)) === 1 && (await client.hget(keyOf(id), 'state')) === 'running'
        ? id
        : undefined;
    });
  } finally {
    await queue.close();
    client.disconnect();
  }
}

/** Reads past the library, whose own reads would time a forgotten task out. */
async function settledRecords(redis: TestSentinel, plan: PlannedTask[]): Promise<Records> {
  const primary = await redis.primary();
  assert.notEqual(primary, redis.servers[0], 'The primary did not change');
  assert.match(await command(primary, 'INFO', 'replication'), /role:master/);
  const client = new Redis(primary.url);
  const records: Records = new Map();
  const deadline = performance.now() + 45_000;
  let open = plan.map(({ id }) => id);
  try {
    while (open.length > 0 && performance.now() < deadline) {
      await delay(250);
      const read = await Promise.all(open.map((id) => client.hgetall(keyOf(id))));
      for (const [index, record] of read.entries()) if (record.state) records.set(open[index], record);
      open = open.filter(
        (_, index) => read[index].state && !hasEnded(read[index]) && read[index].compensation !== 'done',
      );
    }
  } finally {
    client.disconnect();
  }
  assert.deepEqual(
    open.slice(0, 5).map((id) => ({ id, ...records.get(id) })),
    [],
    `${open.length} tasks were never compensated`,
  );
  return records;
}

/** Gives the ids of the stored tasks whose handler ran to its end. */
function checkCompensations(records: Records, runs: Run[]): Set<string> {
  const begun = new Set(runs.map(({ id }) => id));
  const finished = new Set(runs.filter(({ endedAt }) => endedAt).map(({ id }) => id));
  const ended = [...records.keys()].filter((id) => hasEnded(records.get(id)!));
  const timedOut = [...records.keys()].filter((id) => !hasEnded(records.get(id)!));
  assert.deepEqual(
    ended.filter((id) => begun.has(id)),
    [],
    'Tasks that had ended were compensated',
  );
  assert.deepEqual(
    timedOut.filter((id) => !finished.has(id)),
    [],
    'Tasks were marked as compensated with no run',
  );
  return new Set(timedOut);
}

function isKept({ id, method, timeout }: Write, records: Records): boolean {
  const record = records.get(id);
  if (!record || method === 'start') return record !== undefined;
  return method === 'extend' ? Number(record.timeout) === timeout : record.state === ENDINGS[method];
}
