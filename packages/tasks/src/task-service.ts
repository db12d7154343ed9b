import { setMaxListeners } from 'node:events';
import {
  Logger,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { callback, detach, quote, TimeboxConfigError, type Duration } from '../../core/src/index.js';
import type { Application } from '../../nest/src/index.js';
import { Census } from './census.js';
import { Compensator } from './compensator.js';
import { encodeData } from './data.js';
import { reportEviction } from './eviction-report.js';
import { Kinds, MAX_KINDS } from './kinds.js';
import { Ledger, type Result } from './ledger.js';
import { findHandlers } from './on-task-timeout.decorator.js';
import {
  parsePageOptions,
  parseTaskOptions,
  taskId,
  taskKind,
  taskTimeout,
  type Settings,
} from './options.js';
import { persist } from './pause.js';
import { TaskTimeouts } from './task-timeouts.js';
import { endingError, TaskWatch } from './task-watch.js';
import type { FailedTasks, TaskOptions, TaskStatus } from './task.js';
import { Turns } from './turns.js';

function checkNames(method: string, kind: unknown, id: unknown): void {
  taskKind(kind, `TaskTimeouts.${method}(): kind`);
  taskId(id, `TaskTimeouts.${method}(): id`);
}

/** Checks what callers pass, and ties the ledger and the handlers to Nest's boot and shutdown. */
export class TaskService
  extends TaskTimeouts
  implements OnModuleInit, OnApplicationBootstrap, OnApplicationShutdown
{
  private readonly ledger: Ledger;
  private readonly census: Census;
  private compensators: Map<string, Compensator> | undefined;

  constructor(
    private readonly application: Application,
    private readonly modules: ModulesContainer,
    private readonly settings: Settings,
  ) {
    super();
    const kinds = new Kinds(application, (kind) => this.census.add(kind));
    this.ledger = new Ledger(settings, kinds, application.runtime.log);
    this.census = new Census(this.ledger);
    this.ledger.extras.watchEviction?.((danger) => reportEviction(application.runtime, danger));
  }

  async start(kind: string, id: string, options: TaskOptions): Promise<boolean> {
    return (await this.begin('start', kind, id, options)).won;
  }

  async extend(kind: string, id: string, timeout: Duration): Promise<boolean> {
    checkNames('extend', kind, id);
    return (await this.ledger.extend(kind, id, taskTimeout(timeout, 'TaskTimeouts.extend(): timeout'))).won;
  }

  async status(kind: string, id: string): Promise<TaskStatus | undefined> {
    checkNames('status', kind, id);
    return (await this.ledger.read(kind, id)).record?.state;
  }

  async complete(kind: string, id: string): Promise<boolean> {
    checkNames('complete', kind, id);
    return (await this.ledger.end(kind, id, 'completed')).won;
  }

  async cancel(kind: string, id: string): Promise<boolean> {
    checkNames('cancel', kind, id);
    return (await this.ledger.end(kind, id, 'cancelled')).won;
  }

  async run<T>(kind: string, id: string, options: TaskOptions, fn: () => T): Promise<Awaited<T>> {
    callback(fn, 'TaskTimeouts.run(): fn');
    const started = await this.begin('run', kind, id, options);
    if (started.record?.state !== 'running') throw endingError(kind, started.record);
    const watch = detach(() => new TaskWatch(this.ledger, kind, id, started));
    let result: Awaited<T>;
    try {
      // The scope has no deadline of its own, because any instance can move the task's.
      result = await this.application.runtime.runner.limit(
        'task',
        Infinity,
        async () => await fn(),
        watch.signal,
      );
    } finally {
      watch.stop();
    }
    // The work is done, and would be compensated if a short outage kept that from being stored.
    const complete = (): Promise<Result> => this.ledger.end(kind, id, 'completed');
    const { record } = await persist(complete, watch.deadline, this.ledger.closed);
    if (record?.state !== 'completed') throw endingError(kind, record);
    return result;
  }

  async listFailed<Data>(kind: string, page: object = {}): Promise<FailedTasks<Data>> {
    taskKind(kind, 'TaskTimeouts.listFailed(): kind');
    const { limit = 100, after } = parsePageOptions(page, 'TaskTimeouts.listFailed()');
    return (await this.ledger.listFailed(kind, limit, after)) as FailedTasks<Data>;
  }

  async retryFailed(kind: string, id: string): Promise<boolean> {
    return this.settleFailed('retryFailed', kind, id);
  }

  override async dismissFailed(kind: string, id: string): Promise<boolean> {
    return this.settleFailed('dismissFailed', kind, id);
  }

  onModuleInit(): void {
    const { ledger } = this;
    const { runtime } = this.application;
    const turns = new Turns(runtime.closingSignal);
    this.compensators = new Map();
    for (const [kind, handler] of findHandlers(this.modules)) {
      const known = ledger.kinds.add(kind);
      if (!known) throw new TimeboxConfigError(`At most ${MAX_KINDS} task kinds can have a handler`);
      const recountFailed = (): void => void this.census.count(kind);
      const context = { ledger, runtime, turns, kind, known, handler, recountFailed };
      this.compensators.set(kind, new Compensator(context));
    }
    if (!this.settings.store.durable) {
      new Logger('Timebox').warn(
        'Tasks are kept in memory: a restart loses them, and other instances do not see them. ' +
          'To keep them, give TaskTimeoutsModule a redisTaskStore()',
      );
    }
  }

  /** Not sooner, since a handler needs its module to be initialised. */
  onApplicationBootstrap(): void {
    // Each kind listens for the shutdown.
    setMaxListeners(0, this.application.runtime.closingSignal);
    this.compensators?.forEach((compensator, _, { size }) => compensator.start(size));
  }

  /** The last step of a shutdown, so that earlier hooks and the last requests can still end their tasks. */
  async onApplicationShutdown(): Promise<void> {
    const { runtime, settings } = this.application;
    await runtime.drain(settings.shutdownTimeout);
    this.census.stop();
    await this.ledger.close(Promise.all([...(this.compensators?.values() ?? [])].map((it) => it.finished())));
  }

  private async settleFailed(
    method: 'retryFailed' | 'dismissFailed',
    kind: string,
    id: string,
  ): Promise<boolean> {
    checkNames(method, kind, id);
    const { won } = await this.ledger[method](kind, id);
    if (won) void this.census.count(kind);
    return won;
  }

  private begin(method: string, kind: string, id: string, options: TaskOptions): Promise<Result> {
    const place = `TaskTimeouts.${method}()`;
    checkNames(method, kind, id);
    const { timeout = taskTimeout(undefined, `${place}: timeout`), data } = parseTaskOptions(options, place);
    const json = encodeData(data, this.settings.maxDataBytes, `${place}: data`);
    if (!this.settings.store.durable && this.compensators?.has(kind) === false) {
      this.application.runtime.log.warn(
        'task without handler',
        () => `The task kind ${quote(kind)} has no @OnTaskTimeout handler, so its timeouts stay in the store`,
      );
    }
    return this.ledger.start(kind, id, timeout, json);
  }
}
