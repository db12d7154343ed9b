// The health subpath, against the terminus of this app's major.
import { strict as assert } from 'node:assert';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { HealthCheck, HealthCheckService, MemoryHealthIndicator, TerminusModule } from '@nestjs/terminus';
import { TimeboxModule } from 'nestjs-timebox';
import { TimeboxHealthIndicator, TimeboxHealthModule } from 'nestjs-timebox/health';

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
  imports: [TimeboxModule.forRoot(), TerminusModule, TimeboxHealthModule],
  controllers: [HealthController],
})
class HealthModule {}

async function main(): Promise<void> {
  const app = await NestFactory.create(HealthModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  try {
    const response = await fetch(`${await app.getUrl()}/health`);
    const { info, error } = (await response.json()) as { info: object; error: object };
    assert.equal(response.status, 503);
    assert.deepEqual(Object.keys(info), ['roomy', 'circuits', 'probe']);
    assert.deepEqual(Object.keys(error), ['hangs', 'throws', 'tight']);
  } finally {
    await app.close();
  }
}

void main().then(() => console.log('exercised'));
