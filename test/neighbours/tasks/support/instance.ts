import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, TimeboxService } from 'nestjs-timebox';
import { redisStateStore, redisTaskStore, type RedisConnection } from 'nestjs-timebox/redis';
import { OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';
import type { TaskTimeoutsOptions, TimedOutTask } from 'nestjs-timebox/tasks';
import { Registry } from 'prom-client';
import { metric } from '../../../support/metrics.js';

export type Instance = Awaited<ReturnType<typeof startInstance>>;

export interface InstanceOptions {
  connection: RedisConnection;
  prefix: string;
  /** Leaves the other store out. */
  only?: 'tasks' | 'state';
  tasks?: TaskTimeoutsOptions;
  recoverAfter?: number;
  /** The default is long, so that a busy machine is not taken for an outage. */
  stateTimeout?: number;
  handle?: (task: TimedOutTask) => unknown;
}

const key = (first: unknown) => first as string;

const policies = {
  once: { rateLimit: { shared: true, limit: 1, per: '1h', key } },
  hundred: { rateLimit: { shared: true, limit: 100, per: '1h' } },
  queued: { rateLimit: { shared: true, limit: 1, per: '1h', maxWait: '2h' } },
  switch: { circuitBreaker: { shared: true } },
  fragile: { circuitBreaker: { shared: true, window: { calls: 1 }, openFor: '2s' } },
} as const;

/** An application in this process, with both stores and a handler for the kind `order`. */
export async function startInstance(options: InstanceOptions) {
  const { connection, prefix, only, recoverAfter = 4000, stateTimeout = 2000, handle } = options;
  const handled: string[] = [];
  const registry = new Registry();

  class Orders {
    @OnTaskTimeout('order')
    compensate(task: TimedOutTask) {
      handled.push(task.id);
      return handle?.(task);
    }
  }

  const sharing = only !== 'tasks' && {
    policies,
    stateStore: redisStateStore({ connection, prefix, timeout: stateTimeout }),
  };
  const store = redisTaskStore({ connection, prefix, recoverAfter });
  @Module({
    imports: [
      TimeboxModule.forRoot({ shutdownTimeout: '500ms', metrics: { registry }, ...sharing }),
      ...(only === 'state' ? [] : [TaskTimeoutsModule.forRoot({ store, ...options.tasks })]),
    ],
    providers: only === 'state' ? [] : [Orders],
  })
  class AppModule {}

  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  const timebox = app.get(TimeboxService);
  let closed: Promise<void> | undefined;
  return {
    handled,
    timebox,
    get tasks() {
      return app.get(TaskTimeouts);
    },
    call: (policy: keyof typeof policies, key?: string) =>
      outcomeOf(timebox.wrap({ work: async (_key?: string) => undefined }, policy).work(key)),
    metric: (name: string) => metric(registry, `timebox_${name}`),
    close: () => (closed ??= app.close()),
  };
}

/** `'ok'`, or the error's code. */
export const outcomeOf = (result: Promise<unknown>): Promise<string> =>
  result.then(
    () => 'ok',
    (error) => error.code ?? error.message,
  );
