import { catchError, isObservable, throwError } from 'rxjs';
import {
  Callable,
  type AnyFunction,
  type CallableOptions,
  detach,
  now,
  type Operation,
  type RequestStats,
  type Runtime,
} from '../../../core/src/index.js';
import { outcomeOf } from '../transports/outcome.js';
import { toJobError } from '../transports/bullmq.js';
import { toGraphqlError } from '../transports/graphql.js';
import type { Handler } from '../transports/handlers.js';

// For the handlers that Nest calls with no interceptor. Their own wrapper does its job.

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | null | undefined)?.then === 'function';
}

/** Calls `fn`, and replaces its error in whichever way that comes. */
function mapErrors(fn: () => unknown, map: (error: unknown) => unknown): unknown {
  const rethrow = (error: unknown): never => {
    throw map(error);
  };
  try {
    const result = fn();
    if (isThenable(result)) return result.then(undefined, rethrow);
    return isObservable(result) ? result.pipe(catchError((error) => throwError(() => map(error)))) : result;
  } catch (error) {
    return rethrow(error);
  }
}

/** A GraphQL field resolver, whose error goes straight to the client. */
export class FieldCallable extends Callable {
  override call(self: unknown, args: unknown[]): unknown {
    return mapErrors(() => super.call(self, args), toGraphqlError);
  }
}

/** A queue processor or a scheduled method. */
export class JobCallable extends Callable {
  private readonly stats: RequestStats;
  private readonly queued: boolean;

  constructor(
    runtime: Runtime,
    { kind, method, pattern }: Handler,
    operation: Operation,
    fn: AnyFunction,
    options: CallableOptions,
  ) {
    super(operation, fn, options);
    this.stats = runtime.requestStatsFor(kind, method ?? '', pattern ?? operation.name);
    this.queued = kind === 'bullmq';
  }

  override call(self: unknown, args: unknown[]): unknown {
    const startedAt = now();
    this.stats.isInUse = true;
    const succeed = (value: unknown): unknown => {
      this.stats.record('success', now() - startedAt);
      return value;
    };
    const fail = (error: unknown): unknown => {
      this.stats.record(outcomeOf(error), now() - startedAt);
      // A scheduled job's error goes only to the log, which needs its name.
      return this.queued ? toJobError(error) : error;
    };
    // A timer or a worker has the async context of whatever started it, which may be a request.
    const result = mapErrors(() => detach(() => super.call(self, args)), fail);
    return isThenable(result) ? result.then(succeed) : succeed(result);
  }
}
