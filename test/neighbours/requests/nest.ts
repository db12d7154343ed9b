import { readFileSync } from 'node:fs';
import type { TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import {
  Module,
  type INestApplication,
  type ModuleMetadata,
  type NestApplicationOptions,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TimeboxModule, type TimeboxModuleOptions } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { metric } from '../../support/metrics.js';

const manifest = readFileSync(new URL('package.json', import.meta.resolve('@nestjs/core')), 'utf8');
/** The major of Nest on which this copy of the suites runs. */
export const NEST = parseInt(JSON.parse(manifest).version);

export const PLATFORMS = ['express', 'fastify'] as const;

export interface AppOptions extends ModuleMetadata {
  /** Default: Express. */
  platform?: (typeof PLATFORMS)[number];
  /** For `forRoot`. `false` is plain Nest. */
  timebox?: TimeboxModuleOptions | false;
  nest?: NestApplicationOptions;
  /** Runs before the app listens. */
  setup?: (app: INestApplication) => unknown;
}

/** Starts an app on a free loopback port. With a test's context, it is closed when that test ends. */
export async function startApp(t: TestContext | undefined, options: AppOptions = {}) {
  const { platform = 'express', timebox = {}, nest, setup, imports = [], ...metadata } = options;
  const registry = new Registry();
  const ours = timebox ? [TimeboxModule.forRoot({ ...timebox, metrics: { registry } })] : [];
  @Module({ ...metadata, imports: [...imports, ...ours] })
  class AppModule {}

  // Nest has one logger for the process, so the app that was started last gets every line.
  const logs = { warn: [] as string[], error: [] as string[] };
  const logger = {
    log() {},
    // Nest 10 warns when a module takes it 10 ms to serialize, as any can on a busy machine.
    warn: (line: unknown) => /is taking .+ms to serialize/.test(String(line)) || logs.warn.push(String(line)),
    error: (line: unknown) => logs.error.push(String(line)),
  };
  const adapter = platform === 'express' ? new ExpressAdapter() : new FastifyAdapter();
  const app = await NestFactory.create(AppModule, adapter, { logger, abortOnError: false, ...nest });
  let closing: Promise<void> | undefined;
  /** Closes it as a deploy would. */
  const close = () => (closing ??= app.close());
  t?.after(() => {
    const sweep = setInterval(() => app.getHttpServer().closeAllConnections(), 10);
    return close().finally(() => clearInterval(sweep));
  });
  await setup?.(app);
  await app.listen(0, '127.0.0.1');
  return {
    app,
    logs,
    close,
    url: await app.getUrl(),
    /** Reads a metric by its name without the `timebox_`. */
    metric: (name: string, labels?: Record<string, string | number>) =>
      metric(registry, `timebox_${name}`, labels),
  };
}

/** Waits for something that the server does in its own time. */
export async function until(condition: () => unknown): Promise<void> {
  const deadline = performance.now() + 5000;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still false after 5 s: ${String(condition)}`);
    await delay(5);
  }
}
