// A regular expression that would run for years is killed at its limit, and the next one gets a new thread.
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, Timeout } from 'nestjs-timebox';
import { WorkerPool, WorkerPoolModule } from 'nestjs-timebox/workers';

@Injectable()
class Patterns {
  constructor(private readonly pool: WorkerPool) {}

  @Timeout('2s')
  async matches(pattern: string, text: string): Promise<boolean> {
    return this.pool.run<boolean>({ pattern, text });
  }
}

@Module({
  imports: [
    TimeboxModule.forRoot(),
    WorkerPoolModule.register({ filename: new URL('patterns.worker.js', import.meta.url), threads: 1 }),
  ],
  providers: [Patterns],
})
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
const patterns = app.get(Patterns);

console.log('runaway:', await patterns.matches('^(a+)+$', `${'a'.repeat(60)}!`).catch(String));
console.log('next:', await patterns.matches('^a+$', 'aaa'));
await app.close();
