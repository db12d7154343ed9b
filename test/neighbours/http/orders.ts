import 'reflect-metadata';
import type { TestContext } from 'node:test';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Timeout, TimeboxModule, type TimeboxModuleOptions } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { metric } from '../../support/metrics.js';
import { LIMIT, takeClock } from '../requests/http/support/clock.js';
import { failure } from './scopes.js';

export const CLEAN_UP = LIMIT / 2;

/** An application whose methods run what the test gives them, under a limit that passes when the test says so. */
export async function startOrders(
  t: TestContext,
  options: TimeboxModuleOptions = { cleanUpTimeout: CLEAN_UP },
) {
  @Injectable()
  class Orders {
    @Timeout(LIMIT)
    async place(work: () => Promise<unknown>) {
      return work();
    }

    @Timeout('1h')
    async undo(work: () => Promise<unknown>) {
      return work();
    }
  }
  const registry = new Registry();
  const timebox = TimeboxModule.forRoot({ ...options, shutdownTimeout: 1, metrics: { registry } });
  @Module({ imports: [timebox], providers: [Orders] })
  class AppModule {}

  /** All but the line for the timeout itself. */
  const logs: string[] = [];
  const note = (line: string) => line.startsWith('Orders.place timed out') || logs.push(line);
  const logger = { log() {}, warn: note, error: note };
  const app = await NestFactory.createApplicationContext(AppModule, { logger });
  const clock = takeClock(t);
  t.after(() => app.close());
  const orders = app.get(Orders);

  return {
    logs,
    undo: (work: () => Promise<unknown>) => orders.undo(work),
    passLimit: clock.passLimit,
    refusals: () =>
      metric(registry, 'timebox_refused_after_abort_total', { class: 'Orders', method: 'place' }),
    /** `timedOut` is a wait that is not bound. `ended` is what the method comes to, which its caller never sees. */
    place<T>(work: (timedOut: Promise<unknown>) => Promise<T>) {
      let ended!: Promise<T>;
      let wake!: (error: unknown) => void;
      const timedOut = new Promise((resolve) => (wake = resolve));
      void failure(orders.place(() => (ended = work(timedOut)))).then(wake);
      return { ended };
    },
  };
}
