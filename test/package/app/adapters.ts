// The subpaths for health, workers, status and tasks, against the terminus of this app's major. Run it from the app's folder.
import { strict as assert } from 'node:assert';
import { resolve } from 'node:path';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { HealthCheck, HealthCheckService, MemoryHealthIndicator, TerminusModule } from '@nestjs/terminus';
import { TimeboxModule, TimeoutError, withTimeout } from 'nestjs-timebox';
import { TimeboxHealthIndicator, TimeboxHealthModule } from 'nestjs-timebox/health';
import { TimeboxStatusModule } from 'nestjs-timebox/status';
import { TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';
import { WorkerPool, WorkerPoolModule } from 'nestjs-timebox/workers';

@Controller()
class HealthController {
  private readonly probe;

  constructor(
    private readonly health: HealthCheckService,
    private readonly memory: MemoryHealthIndicator,
    private readonly indicator: TimeboxHealthIndicator,
  ) {
    this.probe = indicator.probe('probe', () => true);
  }

  @Get('health')
  @HealthCheck()
  check() {
    return this.health.check([
      () => this.indicator.check('hangs', () => new Promise(() => undefined), { timeout: 50 }),
      () => this.indicator.check('throws', () => Promise.reject(new Error('secret'))),
      () => this.indicator.check('roomy', () => this.memory.checkHeap('roomy', 2 ** 40)),
      () => this.indicator.check('tight', () => this.memory.checkHeap('tight', 1)),
      () => this.indicator.breakers('circuits'),
      this.probe,
    ]);
  }
}

@Module({
  imports: [
    TimeboxModule.forRoot(),
    TerminusModule,
    TimeboxHealthModule,
    TimeboxStatusModule.forRoot({ public: true }),
    TaskTimeoutsModule.forRoot(),
    WorkerPoolModule.register({ filename: resolve('dist/adapters.worker.js'), threads: 1 }),
  ],
  controllers: [HealthController],
})
class AdaptersModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(AdaptersModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  try {
    const response = await fetch(`${await app.getUrl()}/health`);
    const { info, error } = (await response.json()) as { info: object; error: object };
    assert.equal(response.status, 503);
    assert.deepEqual(Object.keys(info), ['roomy', 'circuits', 'probe']);
    assert.deepEqual(Object.keys(error), ['hangs', 'throws', 'tight']);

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
