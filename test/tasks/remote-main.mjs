// The process behind remote.ts. It is run as text, so that its imports are resolved from the working directory.
import 'reflect-metadata';
import { setTimeout as delay } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cluster } from 'ioredis';

const options = JSON.parse(process.argv[1]);
const { library = 'nestjs-timebox', prefix, recoverAfter = '2s', kinds = ['order'], policies } = options;
const { TimeboxModule, TimeboxService } = await import(library);
const { redisStateStore, redisTaskStore } = await import(`${library}/redis`);
const { OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule } = await import(`${library}/tasks`);

const send = (message) => new Promise((resolve) => process.send(message, resolve));
let behaviour = options.behaviour ?? {};

async function handle({ kind, id, data }) {
  const matches = (pattern) => pattern !== undefined && new RegExp(pattern).test(id);
  const [hangs, fails] = [matches(behaviour.hangs), matches(behaviour.fails)];
  await send({ began: { kind, id, data, hangs, at: Date.now() } });
  if (hangs) await new Promise(() => undefined);
  if (matches(behaviour.dies)) setTimeout(() => process.kill(process.pid, 'SIGKILL'), behaviour.takes / 2);
  if (behaviour.takes) await delay(behaviour.takes);
  await send({ ended: { kind, id, at: Date.now() } });
  if (fails) throw new Error('declined');
}

const providers = kinds.map((kind) => {
  class Compensation {
    compensate(task) {
      return handle(task);
    }
  }
  const { prototype } = Compensation;
  OnTaskTimeout(kind)(prototype, 'compensate', Object.getOwnPropertyDescriptor(prototype, 'compensate'));
  return Compensation;
});

const { nodes, natMap } = options.connection;
const connection = nodes ? new Cluster(nodes, { natMap, lazyConnect: true }) : options.connection;
const alarms = options.alarms && (await import(`${library}/rocketmq`)).rocketMqAlarms(options.alarms);
const store = redisTaskStore({ connection, prefix, recoverAfter, ...(alarms && { alarms }) });
const sharing = policies && { policies, stateStore: redisStateStore({ connection, prefix, timeout: '5s' }) };

class AppModule {}
Module({
  imports: [
    TimeboxModule.forRoot({ shutdownTimeout: '500ms', ...sharing }),
    TaskTimeoutsModule.forRoot({ store, ...options.tasks }),
  ],
  providers,
})(AppModule);

const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
const timebox = app.get(TimeboxService);

const methods = {
  tasks: (method, ...args) => app.get(TaskTimeouts)[method](...args),
  runForever: (...args) => app.get(TaskTimeouts).run(...args, () => new Promise(() => undefined)),
  behave: (next) => void (behaviour = next),
  call: (policy, fails) =>
    timebox.run(policy, async () => (fails ? Promise.reject(new Error('down')) : 'ok')),
  breaker: (policy, order) => (order ? timebox.breaker(policy)[order]() : timebox.breaker(policy).state),
  close: () => app.close(),
};

async function answer({ serial, method, args }) {
  try {
    await send({ serial, value: await methods[method](...args) });
  } catch (error) {
    await send({ serial, error: { message: error.message, code: error.code } });
  }
}

process.on('message', (request) => void answer(request));
// Nothing is left behind by a test that dies. The timer does not hold a process that can end by itself.
process.on('disconnect', () => setTimeout(() => process.exit(1), 20_000).unref());
await send({ serial: 0 });
