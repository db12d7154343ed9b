// The database accepts connections and never answers. Health still answers, and asks it only once.
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { Controller, Get, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { HealthCheck, HealthCheckService, TerminusModule, type HealthCheckResult } from '@nestjs/terminus';
import { TimeboxModule } from 'nestjs-timebox';
import { TimeboxHealthIndicator, TimeboxHealthModule } from 'nestjs-timebox/health';
import pg from 'pg';

const sockets: Socket[] = [];
const database = createServer((socket) => sockets.push(socket)).listen(0, '127.0.0.1');
await once(database, 'listening');
const pool = new pg.Pool({ host: '127.0.0.1', port: (database.address() as AddressInfo).port, user: 'shop' });

@Controller('health')
class HealthController {
  private readonly heap;

  constructor(
    private readonly health: HealthCheckService,
    private readonly indicator: TimeboxHealthIndicator,
  ) {
    this.heap = indicator.probe('heap', () => process.memoryUsage().heapUsed < 2 ** 30, { interval: '5s' });
  }

  @Get()
  @HealthCheck()
  check(): Promise<HealthCheckResult> {
    return this.health.check([
      () => this.indicator.check('database', () => pool.query('SELECT 1'), { timeout: '300ms' }),
      this.heap,
      () => this.indicator.breakers('circuits'),
    ]);
  }
}

@Module({
  imports: [TimeboxModule.forRoot(), TerminusModule, TimeboxHealthModule],
  controllers: [HealthController],
})
class AppModule {}

const app = await NestFactory.create(AppModule, { logger: false, forceCloseConnections: true });
await app.listen(0, '127.0.0.1');
const url = `${await app.getUrl()}/health`;

const first = await fetch(url);
console.log(first.status, ((await first.json()) as HealthCheckResult).details);
for (let count = 1; count < 20; count++) await (await fetch(url)).arrayBuffer();
console.log(`requests: 20, connections to the database: ${sockets.length}`);

await app.close();
for (const socket of sockets) socket.destroy();
database.close();
await pool.end();
