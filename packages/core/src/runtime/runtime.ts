import { Subject, type Observable } from 'rxjs';
import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import { Operation, type OperationSpec } from '../pipeline/operation.js';
import { Configuration } from './configuration.js';
import type { TimeboxEvent } from './events.js';
import { GuardedObservable } from './guarded-observable.js';
import { Log, type LogSink } from './log.js';
import { RunningCalls } from './running-calls.js';
import { DEFAULT_BUCKETS, OperationStats, RequestStats } from './stats.js';

export interface RuntimeOptions {
  configuration?: Configuration;
  /** Histogram bounds in seconds. */
  buckets?: readonly number[] | undefined;
  sink?: LogSink;
}

/** Everything that one application's policies share: configuration, operations, counts, events and the log. */
export class Runtime {
  configuration: Configuration;
  readonly buckets: readonly number[];
  readonly log: Log;
  readonly calls = new RunningCalls();
  readonly operations: Operation[] = [];
  /** By `Class.method`. Classes that share a name share their counts, as they share their labels. */
  readonly stats = new Map<string, OperationStats>();
  readonly requests = new Map<string, RequestStats>();
  readonly events$: Observable<TimeboxEvent>;
  closing = false;
  private readonly events = new Subject<TimeboxEvent>();

  constructor({
    configuration = new Configuration(),
    buckets = DEFAULT_BUCKETS,
    sink = console,
  }: RuntimeOptions = {}) {
    this.configuration = configuration;
    this.buckets = buckets;
    this.log = new Log(sink);
    this.events$ = new GuardedObservable((fn) => this.log.guard('events$', 'a subscriber', fn), this.events);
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

  emit(event: TimeboxEvent): void {
    this.log.event(event);
    this.events.next(event);
  }

  /** Throws for an override that names no operation and no policy. */
  checkOverrides(keys: Iterable<string>, place: string): void {
    const names = new Set([
      ...this.configuration.policies.keys(),
      ...this.operations.map(({ name }) => name),
    ]);
    for (const key of keys) {
      if (names.has(key)) continue;
      const className = key.split('.')[0];
      const near = [...names].filter((name) => name.startsWith(`${className}.`));
      throw new TimeboxConfigError(
        `${place}[${quote(key)}] names no decorated method and no policy` +
          (near.length > 0 ? `; ${className} has ${near.join(', ')}` : ''),
      );
    }
  }

  close(): void {
    this.closing = true;
    this.events.complete();
  }
}
