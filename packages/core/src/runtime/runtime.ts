import { channel } from 'node:diagnostics_channel';
import { Subject, type Observable } from 'rxjs';
import { Operation } from './operation.js';
import type { OperationSpec } from './operation-spec.js';
import type { Fault } from '../policies/fault/fault.js';
import { Sharing } from '../state/sharing.js';
import { States } from '../state/states.js';
import type { StoreFactory } from '../state/store.js';
import { Configuration } from './configuration.js';
import { logEvent } from './event-lines.js';
import type { TimeboxEvent } from './order.js';
import { GuardedObservable } from './guarded-observable.js';
import { Log, type LogSink } from '../telemetry/log.js';
import { Names } from '../state/names.js';
import { Runner } from './runner.js';
import { AbortReports } from '../scope/abort-reports.js';
import { CleanUp } from '../scope/clean-up.js';
import { sparedUntil, type Scope } from '../scope/scope.js';
import { Shutdown } from './shutdown.js';
import { RunningWork } from '../pipeline/running-work.js';
import { DEFAULT_BUCKETS, OperationStats, RequestStats } from '../telemetry/stats.js';
import type { Host } from '../pipeline/pipeline.js';

const diagnostics = channel('nestjs-timebox');

export interface RuntimeOptions {
  configuration?: Configuration;
  /** Histogram bounds in seconds. */
  buckets?: readonly number[] | undefined;
  sink?: LogSink;
  stateStore?: StoreFactory | undefined;
  /** It serves code that runs outside any application. */
  standalone?: boolean;
  /** False turns off every policy but fallback. */
  enabled?: boolean;
  hasLazyMetrics?: boolean | undefined;
  /** In ms. */
  cleanUpTimeout?: number;
}

/** Everything that one application's policies share: configuration, operations, counts, events and the log. */
export class Runtime {
  configuration: Configuration;
  readonly buckets: readonly number[];
  readonly log: Log;
  readonly standalone: boolean;
  readonly enabled: boolean;
  readonly hasLazyMetrics: boolean;
  /** `TimeboxBindModule` gives it another default at boot. */
  cleanUpTimeout: number;
  readonly abortReports: AbortReports;
  /** The injected faults that are in force, each with what ends it. */
  readonly faults = new Map<Fault, () => void>();
  /** It grows with each change of the configuration or the faults. */
  revision = 0;
  /** Only with a state store. */
  readonly sharing: Sharing | undefined;
  readonly work = new RunningWork();
  readonly states = new States(this);
  readonly names = new Names();
  readonly runner = new Runner(this);
  readonly operations: Operation[] = [];
  /** By `Class.method`. Classes that share a name share their counts, as they share their labels. */
  readonly stats = new Map<string, OperationStats>();
  readonly requests = new Map<string, RequestStats>();
  readonly events$: Observable<TimeboxEvent>;
  tracer: Host['tracer'] = undefined;
  closing = false;
  shutdown: Shutdown | undefined = undefined;
  private readonly closingController = new AbortController();
  private readonly events = new Subject<TimeboxEvent>();

  constructor({
    configuration = new Configuration(),
    buckets = DEFAULT_BUCKETS,
    sink = console,
    stateStore,
    standalone = false,
    enabled = true,
    hasLazyMetrics = false,
    cleanUpTimeout = 0,
  }: RuntimeOptions = {}) {
    this.configuration = configuration;
    this.buckets = buckets;
    this.log = new Log(sink);
    this.standalone = standalone;
    this.enabled = enabled;
    this.hasLazyMetrics = hasLazyMetrics;
    this.cleanUpTimeout = cleanUpTimeout;
    this.abortReports = new AbortReports(this.log);
    this.sharing = stateStore && new Sharing(stateStore, this.log);
    this.events$ = new GuardedObservable((fn) => this.log.guard('events$', 'a subscriber', fn), this.events);
  }

  /** Aborts when the application begins to close. */
  get closingSignal(): AbortSignal {
    return this.closingController.signal;
  }

  /** Makes an operation that lasts as long as the application. */
  register(spec: OperationSpec): Operation {
    const operation = new Operation(this, spec);
    this.operations.push(operation);
    return operation;
  }

  statsFor(className: string, methodName: string): OperationStats {
    const key = `${className}.${methodName}`;
    let stats = this.stats.get(key);
    if (!stats) this.stats.set(key, (stats = new OperationStats(className, methodName, this.buckets)));
    return stats;
  }

  requestStatsFor(transport: string, method: string, route: string): RequestStats {
    const key = `${transport} ${method} ${route}`;
    let stats = this.requests.get(key);
    if (!stats) this.requests.set(key, (stats = new RequestStats(transport, method, route, this.buckets)));
    return stats;
  }

  createCleanUp(abortedScope: Scope): CleanUp {
    return new CleanUp(abortedScope);
  }

  closesFor(scope: Scope | undefined): number {
    const { shutdown } = this;
    if (!shutdown) return Infinity;
    return shutdown.isOver ? -Infinity : (sparedUntil(scope) ?? shutdown.deadlineFor(-Infinity));
  }

  get hasListeners(): boolean {
    return this.events.observed || diagnostics.hasSubscribers;
  }

  emit(event: TimeboxEvent): void {
    logEvent(this.log, event);
    this.events.next(event);
    if (diagnostics.hasSubscribers) diagnostics.publish(event);
  }

  /**
   * One step of closing: see {@link Shutdown}. From the first on, only a request's calls may wait. Other calls still
   * run, since shutdown hooks make them.
   */
  async drain(timeout: number, isLast = true): Promise<void> {
    this.closing = true;
    for (const undo of this.faults.values()) undo();
    this.shutdown ??= new Shutdown(this.work, timeout);
    this.closingController.abort(this.shutdown.reason);
    await this.shutdown.drain(isLast);
  }

  close(): void {
    this.closing = true;
    this.sharing?.link.close();
    this.events.complete();
  }
}
