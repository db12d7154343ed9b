// The process of agents.test.ts. It starts one real agent, which knows only the collector that it is given.
import 'reflect-metadata';
import { createRequire } from 'node:module';
import type { DynamicModule, NestApplicationOptions } from '@nestjs/common';

interface Agent {
  imports?: DynamicModule[];
  nest?: NestApplicationOptions;
  /** Called by a method after its timeout. */
  report?(error: unknown): void;
}

const [name, collector] = process.argv.slice(2);

const AGENTS: Record<string, () => Promise<Agent>> = {
  async sentry() {
    const Sentry = await import('@sentry/nestjs');
    Sentry.init({
      dsn: `${collector.replace('//', '//dummy@')}/1`,
      defaultIntegrations: false,
      sendClientReports: false,
    });
    return { report: (error) => void Sentry.captureException(error) };
  },
  async datadog() {
    const tracer = createRequire(import.meta.url)('dd-trace');
    tracer.init({ url: collector, flushInterval: 10, plugins: false });
    // The first span to finish starts the timer that sends everyone's.
    return { report: () => tracer.startSpan('of the timed-out method').finish() };
  },
  async observe() {
    const { ObserveModule, ObserveInstrument } = (await import('@nestjs/observe')).createObserveModule();
    const options = { endpoint: collector, appKey: 'dummy', appSecret: 'dummy', serviceId: 'shop' };
    return {
      imports: [ObserveModule.forRoot({ ...options, flushInterval: 1000, runtimeMetrics: false })],
      nest: { instrument: ObserveInstrument },
    };
  },
};

const agent = await AGENTS[name]();
const { Controller, Get, Module, Query } = await import('@nestjs/common');
const { NestFactory } = await import('@nestjs/core');
const { sleep, TimeboxModule } = await import('nestjs-timebox');
const { bindAllHttp } = await import('nestjs-timebox/http');

@Controller()
class Orders {
  @Get('slow')
  async slow() {
    await sleep('1h').catch((error) => agent.report?.(error));
    // While it runs, its scope refuses requests. But observe reports no request whose handler is still running.
    if (agent.report) await new Promise(() => undefined);
  }

  /** Makes a request of the application's own after its timeout, and tells the test how that went. */
  @Get('own')
  async own(@Query('method') method: string, @Query('path') path: string) {
    await sleep('1h').catch(() => undefined);
    const [response] = await Promise.allSettled([fetch(collector + path, { method })]);
    process.send!(response.status === 'fulfilled' ? 'sent' : response.reason.name);
  }
}

@Module({
  imports: [TimeboxModule.forRoot({ requestTimeout: 100 }), ...(agent.imports ?? [])],
  controllers: [Orders],
})
class AppModule {}

bindAllHttp();
const app = await NestFactory.create(AppModule, { logger: false, ...agent.nest });
await app.listen(0, '127.0.0.1');
process.on('disconnect', () => process.exit());
process.send!(await app.getUrl());
