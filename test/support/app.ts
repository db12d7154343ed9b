import type { Server } from 'node:http';
import { createRequire } from 'node:module';
import { setTimeout as delay } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Module, type INestApplication, type LoggerService, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { TimeboxModule, TimeboxService, type TimeboxModuleOptions } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { metric } from './metrics.js';

export const PLATFORMS = ['express', 'fastify'] as const;

export interface AppOptions extends ModuleMetadata {
  /** Default: Express. */
  platform?: (typeof PLATFORMS)[number];
  /** For `forRoot`, which also gets the app's own registry. `false` leaves the module to `imports`. */
  timebox?: TimeboxModuleOptions | false;
  /** Runs before the app listens. */
  setup?: (app: INestApplication) => unknown;
}

export type TestApp = Awaited<ReturnType<typeof startApp>>;

const running = new Set<INestApplication>();

/** Starts an app on a free loopback port. Pair it with `afterEach(closeApps)`. */
export async function startApp({ platform = 'express', timebox = {}, setup, ...metadata }: AppOptions = {}) {
  const registry = (timebox && timebox.metrics && timebox.metrics.registry) || new Registry();
  const imports = [...(metadata.imports ?? [])];
  if (timebox) {
    const metrics = timebox.metrics !== false && { registry, ...timebox.metrics };
    imports.push(TimeboxModule.forRoot({ ...timebox, metrics }));
  }
  @Module({ ...metadata, imports })
  class AppModule {}

  // Nest has one logger for the process, so the app that was started last gets every line.
  const logs = { warn: [] as string[], error: [] as string[] };
  const logger: LoggerService = {
    log: () => undefined,
    warn: (message) => logs.warn.push(String(message)),
    error: (message) => logs.error.push(String(message)),
  };
  const adapter = platform === 'express' ? new ExpressAdapter() : await fastifyAdapter();
  const app = await NestFactory.create(AppModule, adapter, { logger, abortOnError: false });
  await setup?.(app);
  await app.listen(0, '127.0.0.1');
  running.add(app);
  const url = await app.getUrl();
  return {
    app,
    url,
    logs,
    registry,
    get timebox() {
      return app.get(TimeboxService);
    },
    fetch: (path: string, init?: RequestInit) => fetch(url + path, init),
    /** Reads a metric by its name without the `timebox_`. */
    metric: (name: string, labels?: Record<string, string | number>) =>
      metric(registry, `timebox_${name}`, labels),
    close: () => close(app),
  };
}

/** @fastify/middie requires an ES module, which Jest cannot do before Node 24.9, so it is handed the imported one. */
async function fastifyAdapter() {
  const adapter = createRequire(import.meta.url).resolve('@nestjs/platform-fastify');
  const path = createRequire(createRequire(adapter).resolve('@fastify/middie')).resolve('path-to-regexp');
  const imported: unknown = await import(path);
  jest.doMock(path, () => imported);
  const { FastifyAdapter } = await import('@nestjs/platform-fastify');
  return new FastifyAdapter();
}

async function close(app: INestApplication): Promise<void> {
  if (!running.delete(app)) return;
  const server = app.getHttpServer() as Server;
  // Repeated, because fetch opens a spare connection after an abort, and the server would wait for it.
  const sweep = setInterval(() => server.closeAllConnections(), 10);
  await app.close().finally(() => clearInterval(sweep));
}

export async function closeApps(): Promise<void> {
  await Promise.all([...running].map(close));
}

/** Waits for something that the server does in its own time. */
export async function until(condition: () => unknown): Promise<void> {
  const deadline = performance.now() + 10_000;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Still false after 10 s: ${String(condition)}`);
    await delay(5);
  }
}
