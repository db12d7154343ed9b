import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';

// From the root install, so that both contenders run on one copy of BullMQ and ioredis.
const load = createRequire(new URL('../../package.json', import.meta.url));

const HOUR = 3_600_000;
const IN_FLIGHT = 50;
/** A whole number of each timer's rounds. */
const IDLE_SECONDS = 30;
const data = { sku: 'teapot', quantity: 2 };

async function timebox(connection, onDue, kinds = ['order']) {
  load('reflect-metadata');
  const { Module } = load('@nestjs/common');
  const { OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule } = load('nestjs-timebox/tasks');
  class Orders {
    compensate({ id }) {
      onDue(id);
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Orders.prototype, 'compensate');
  for (const kind of kinds) OnTaskTimeout(kind)(Orders.prototype, 'compensate', descriptor);
  class AppModule {}
  const store = load('nestjs-timebox/redis').redisTaskStore({ connection });
  Module({
    imports: [load('nestjs-timebox').TimeboxModule.forRoot(), TaskTimeoutsModule.forRoot({ store })],
    providers: onDue ? [Orders] : [],
  })(AppModule);
  const app = await load('@nestjs/core').NestFactory.createApplicationContext(AppModule, {
    logger: ['error'],
  });
  const tasks = app.get(TaskTimeouts);
  return {
    delayedKey: 'timebox:{order}:deadlines:delayed',
    start: async (id, timeout, kind = kinds[0]) =>
      assert.equal(await tasks.start(kind, id, { timeout, data }), true),
    close: () => app.close(),
  };
}

async function bullmq(connection, onDue, kind = 'order') {
  const { Queue, Worker } = load('bullmq');
  const queue = new Queue(kind, { connection });
  const options = { connection, concurrency: 10, removeOnComplete: { count: 0 } };
  const worker = onDue && new Worker(kind, async (job) => onDue(job.id), options);
  await worker?.waitUntilReady();
  return {
    delayedKey: queue.toKey('delayed'),
    start: (jobId, delay) => queue.add('order', data, { jobId, delay }),
    close: () => Promise.all([queue.close(), worker?.close()]),
  };
}

const sized = (name, open, does) =>
  [10_000, 100_000].map((pending) => [
    `${name}-${pending / 1000}k`,
    { open, pending, description: `${pending.toLocaleString('en')} pending; ${does}` },
  ]);

export const contenders = Object.fromEntries([
  ...sized('timebox', timebox, 'a record, its index entry and a delayed job'),
  ...sized('bullmq', bullmq, "a delayed job alone: no status, no single ending, the instances' clocks"),
]);

/** Starts `count` tasks that stay pending. */
export async function fill(start, name, count, inFlight = IN_FLIGHT) {
  let next = 0;
  const lane = async () => {
    while (next < count) await start(`${name}-${next++}`, HOUR);
  };
  await Promise.all(Array.from({ length: inFlight }, lane));
}

/** Calls `measure` with the contender's pending tasks in a Redis of its own, which has no persistence. */
export async function withPending({ open, pending }, measure, onDue) {
  const server = await startRedis();
  const redis = new (load('ioredis').Redis)(server.connection);
  let subject;
  try {
    const usedMemory = async () => Number(/used_memory:(\d+)/.exec(await redis.info('memory'))[1]);
    const stored = () => redis.zcard(subject.delayedKey);
    subject = await open(server.connection, onDue);
    await fill(subject.start, 'first', 1);
    const before = await usedMemory();
    await fill(subject.start, 'pending', pending - 1);
    assert.equal(await stored(), pending);
    return await measure({ start: subject.start, stored, bytes: (await usedMemory()) - before });
  } finally {
    await subject?.close();
    redis.disconnect();
    server.stop();
  }
}

/** The connections of an idle contender, or the commands that it sends each second. Those inside scripts are not sent. */
export async function withIdle(name, count, figure) {
  const server = await startRedis();
  const redis = new (load('ioredis').Redis)(server.connection);
  const kinds = Array.from({ length: count }, (_, n) => `kind-${n}`);
  const onDue = () => assert.fail('No task is due');
  const subjects = await Promise.all(
    name === 'timebox'
      ? [timebox(server.connection, onDue, kinds)]
      : kinds.map((kind) => bullmq(server.connection, onDue, kind)),
  );
  try {
    await Promise.all(kinds.map((kind, n) => (subjects[n] ?? subjects[0]).start('pending', HOUR, kind)));
    await delay(2000);
    if (figure === 'connections')
      return Number(/connected_clients:(\d+)/.exec(await redis.info('clients'))[1]) - 1;
    const monitor = await redis.monitor();
    let sent = 0;
    monitor.on('monitor', (time, args, source) => (sent += Number(source !== 'lua')));
    await delay(IDLE_SECONDS * 1000);
    monitor.disconnect();
    assert.ok(sent > 0);
    return sent / IDLE_SECONDS;
  } finally {
    await Promise.all(subjects.map((subject) => subject.close()));
    redis.disconnect();
    server.stop();
  }
}

async function startRedis() {
  const host = '127.0.0.1';
  const probe = createServer().listen(0, host);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const args = [
    '--bind',
    host,
    '--port',
    String(port),
    '--dir',
    tmpdir(),
    '--dbfilename',
    `timebox-bench-${process.pid}.rdb`,
    '--save',
    '',
  ];
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const stop = () => child.kill('SIGKILL');
  process.once('exit', stop);
  await new Promise((resolve, reject) => {
    child.stdout.on('data', (chunk) => chunk.includes('Ready to accept connections') && resolve());
    child.once('error', (cause) => reject(new Error('This suite needs redis-server on the PATH', { cause })));
    child.once('exit', () => reject(new Error('redis-server ended before it was ready')));
  });
  return { connection: { host, port }, stop };
}
