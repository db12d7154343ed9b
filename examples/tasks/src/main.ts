// Two instances on one Redis. A takes two orders, cancels B's export, and is killed. B compensates for the unpaid order.
import 'reflect-metadata';
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { sleep, TimeboxModule } from 'nestjs-timebox';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule, type TimedOutTask } from 'nestjs-timebox/tasks';

const connection = process.env.REDIS_URL;
if (!connection) {
  console.error('Set REDIS_URL to a Redis server, such as redis://127.0.0.1:6379');
  process.exit(2);
}
const name = process.env.EXAMPLE_PREFIX ? 'A' : 'B';
// A prefix for each run, because an ended task keeps its id for a while.
const prefix = process.env.EXAMPLE_PREFIX ?? `timebox-example:${randomUUID()}`;

@Injectable()
class Orders extends EventEmitter {
  @OnTaskTimeout('payment')
  release({ id, data }: TimedOutTask<{ item: string }>): void {
    console.log(`${name}: releasing the ${data.item} of order ${id}`);
    this.emit('released');
  }
}

@Module({
  imports: [
    TimeboxModule.forRoot(),
    TaskTimeoutsModule.forRoot({ store: redisTaskStore({ connection, prefix }), keepFor: '1m' }),
  ],
  providers: [Orders],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error', 'warn'] });
const tasks = app.get(TaskTimeouts);

if (name === 'A') {
  await tasks.start('payment', '1', { timeout: '30m', data: { item: 'kettle' } });
  await tasks.complete('payment', '1');
  await tasks.cancel('export', 'yearly');
  await tasks.start('payment', '2', { timeout: '2s', data: { item: 'teapot' } });
  console.log('A: order 1 is paid, order 2 is not, the export is cancelled. Now I crash');
  process.kill(process.pid, 'SIGKILL');
}

try {
  const released = once(app.get(Orders), 'released');
  await tasks
    .run('export', 'yearly', { timeout: '1m' }, async () => {
      fork(fileURLToPath(import.meta.url), { env: { ...process.env, EXAMPLE_PREFIX: prefix } });
      await sleep('1h');
    })
    .catch((error: Error) => {
      console.log(`B: the export stopped with ${error.name}`);
      if (error.name !== 'CancelledError') throw error;
    });
  await released;
  console.log(
    `B: order 1 is ${await tasks.status('payment', '1')}, order 2 is ${await tasks.status('payment', '2')}`,
  );
} finally {
  await app.close();
}
