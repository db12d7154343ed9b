// The subpaths for workers, status and tasks. Run it from the app's folder.
import { strict as assert } from 'node:assert';
import { resolve } from 'node:path';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, TimeoutError, withTimeout } from 'nestjs-timebox';
import { TimeboxStatusModule } from 'nestjs-timebox/status';
import { TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';
import { WorkerPool, WorkerPoolModule } from 'nestjs-timebox/workers';

@Module({
  imports: [
    TimeboxModule.forRoot(),
    TimeboxStatusModule.forRoot({ public: true }),
    TaskTimeoutsModule.forRoot(),
    WorkerPoolModule.register({ filename: resolve('dist/adapters.worker.js'), threads: 1 }),
  ],
})
class AdaptersModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AdaptersModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  try {
    const pageUrl = `${await app.getUrl()}/status`;
    const parts = [...(await (await fetch(pageUrl)).text()).matchAll(/"(\?part=[^"]+)"/g)];
    assert.ok(parts.length > 1, 'The status page names its scripts and styles');
    for (const [, part] of parts) assert.equal((await fetch(pageUrl + part)).status, 200, part);

    const tasks = app.get(TaskTimeouts);
    await tasks.start('order', '1', { timeout: '1m' });
    assert.deepEqual([await tasks.complete('order', '1'), await tasks.cancel('order', '1')], [true, false]);

    const pool = app.get(WorkerPool);
    await assert.rejects(
      withTimeout(200, () => pool.run(0)),
      TimeoutError,
    );
    assert.equal(await pool.run(21), 42);
  } finally {
    await app.close();
  }
}

void main().then(() => console.log('exercised'));
