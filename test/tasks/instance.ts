import { Injectable } from '@nestjs/common';
import { OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';
import type { TaskStore, TaskStoreSession, TaskTimeoutsOptions, TimedOutTask } from 'nestjs-timebox/tasks';
import { startApp } from '../support/app.js';

export type Instance = Awaited<ReturnType<typeof startInstance>>;

export const never = () => new Promise<never>(() => undefined);

/** An app with a handler for each of `kinds`. `handled` has every run of them. */
export async function startInstance(
  options: TaskTimeoutsOptions,
  { kinds = ['order'], handle = (_: TimedOutTask): unknown => undefined, metrics = {} } = {},
) {
  const handled: TimedOutTask[] = [];
  const providers = kinds.map((kind) => {
    @Injectable()
    class Compensation {
      @OnTaskTimeout(kind)
      compensate(task: TimedOutTask) {
        handled.push(task);
        return handle(task);
      }
    }
    return Compensation;
  });
  const app = await startApp({
    imports: [TaskTimeoutsModule.forRoot(options)],
    providers,
    timebox: { shutdownTimeout: '200ms', metrics },
  });
  return { ...app, tasks: app.app.get(TaskTimeouts), handled, ids: () => handled.map(({ id }) => id) };
}

/** The store, with some operations replaced: a slow link, or a crash between two writes. */
export function altered(
  store: TaskStore,
  alter: (real: TaskStoreSession) => Partial<TaskStoreSession>,
): TaskStore {
  return {
    durable: store.durable,
    open(context) {
      const real = store.open(context);
      const changes = alter(real);
      return new Proxy(real, { get: (_, name) => changes[name] ?? real[name]?.bind(real) });
    },
  };
}
