// An instance in a process of its own, on the built package: child.mjs <JSON options>
import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule } from 'nestjs-timebox';
import { redisTaskStore } from 'nestjs-timebox/redis';
import { OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';

const { url, prefix, handler, skew = 0 } = JSON.parse(process.argv[2]);
const realNow = Date.now;
Date.now = () => realNow() + skew;

class Orders {
  async compensate({ id }) {
    await new Promise((resolve) => process.send({ handled: id, at: realNow() }, resolve));
    if (handler === 'hangs') await new Promise(() => undefined);
  }
}
OnTaskTimeout('order')(
  Orders.prototype,
  'compensate',
  Object.getOwnPropertyDescriptor(Orders.prototype, 'compensate'),
);

class AppModule {}
const store = redisTaskStore({ connection: url, prefix, recoverAfter: '1s' });
Module({
  imports: [TimeboxModule.forRoot(), TaskTimeoutsModule.forRoot({ store, storeTimeout: '2s' })],
  providers: handler ? [Orders] : [],
})(AppModule);

const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
const tasks = app.get(TaskTimeouts);

async function startAll({ start, timeout }) {
  for (const id of start) {
    await tasks.start('order', id, { timeout });
    process.send({ started: id });
  }
}

process.on('message', (message) => void startAll(message));
process.on('disconnect', () => void app.close());
process.send({ ready: true });
