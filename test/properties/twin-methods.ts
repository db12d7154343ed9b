import { setImmediate } from 'node:timers/promises';
import { defer, filter, Observable, Subject } from 'rxjs';
import type { CallPlan, MethodKind, Shape } from './twin-plan.js';
import type { Trace } from './twin-trace.js';

/** What a method's body needs of the run that it is in. */
export interface Run {
  trace: Trace;
  /** The Subjects that calls have returned, so that their callers can make them emit. */
  subjects: Map<CallPlan, Subject<unknown>>;
  /** Makes a call and uses its result. It never rejects. */
  call(self: unknown, call: CallPlan): Promise<{ error: unknown } | undefined>;
}

export class Row {
  constructor(readonly id: string) {}
}

/** Like a query builder, it does its work only in `then`, and its members need the object itself. */
export class Query {
  readonly #filters: string[] = [];
  readonly #execute: (filters: string[]) => Promise<unknown>;

  constructor(execute: (filters: string[]) => Promise<unknown>) {
    this.#execute = execute;
  }

  where(filter: string) {
    this.#filters.push(filter);
    return this;
  }

  then(onValue: any, onError: any) {
    return this.#execute(this.#filters).then(onValue, onError);
  }
}

/** What the compiler records for each kind of method. An interface or a union is `Object`. */
export const RETURN_TYPES: Record<MethodKind, unknown> = {
  sync: Row,
  async: Promise,
  promise: Promise,
  lazy: Query,
  hot: Observable,
  subject: Subject,
  piped: Observable,
  deferred: Observable,
  generator: Object,
  mixed: Object,
};

function finish({ trace }: Run, { id, ending }: CallPlan): Row {
  if (ending === 'fails') throw trace.error(id);
  return trace.named(`the row of ${id}`, new Row(id));
}

async function work(run: Run, self: unknown, call: CallPlan): Promise<Row> {
  run.trace.log(call.id, 'work begins');
  if (call.pauses) await setImmediate();
  for (const inner of call.awaited) {
    const failure = await run.call(self, inner);
    if (failure) throw failure.error;
  }
  run.trace.log(call.id, 'work ends');
  return finish(run, call);
}

/** Emits twice, and during `subscribe` unless its work has to wait. */
function source(run: Run, self: unknown, call: CallPlan) {
  return new Observable((subscriber) => {
    run.trace.log(call.id, 'source is subscribed to');
    const emit = (row: Row) => {
      subscriber.next(row);
      run.trace.log(call.id, 'source has emitted');
      run.trace.as(`the source of ${call.id}`, () => subscriber.next('second'));
      subscriber.complete();
    };
    if (call.pauses || call.awaited.length > 0)
      work(run, self, call).then(emit, (it) => subscriber.error(it));
    else emit(finish(run, call));
    return () => run.trace.log(call.id, 'source is torn down');
  });
}

function subjectOf(run: Run, call: CallPlan): Subject<unknown> {
  const subject = new Subject<unknown>();
  run.subjects.set(call, subject);
  return subject;
}

const RESULTS: Record<Exclude<Shape, 'generator'>, (run: Run, self: unknown, call: CallPlan) => unknown> = {
  value: (run, _self, call) => finish(run, call),
  promise: work,
  lazy: (run, self, call) =>
    new Query((filters) => {
      run.trace.log(call.id, `query runs with [${filters.join()}]`);
      return work(run, self, call);
    }),
  hot: source,
  deferred: (run, self, call) => defer(() => (begin(run, self, call), source(run, self, call))),
  subject: (run, _self, call) => subjectOf(run, call),
  piped: (run, _self, call) => subjectOf(run, call).pipe(filter(Boolean)),
};

function begin(run: Run, self: unknown, call: CallPlan): void {
  run.trace.log(call.id, `body runs on ${run.trace.nameOf(self)}`);
  for (const inner of call.started) void run.call(self, inner);
  if (call.ending === 'throws') throw run.trace.error(call.id);
}

/** An undecorated method of this kind. Its argument tells it what to do. */
export function methodOf(kind: MethodKind, run: Run) {
  if (kind === 'async') {
    return async function (this: unknown, call: CallPlan) {
      begin(run, this, call);
      return await work(run, this, call);
    };
  }
  if (kind === 'generator') {
    return async function* (this: unknown, call: CallPlan) {
      try {
        begin(run, this, call);
        yield await work(run, this, call);
        run.trace.log(call.id, 'generator resumes');
        yield 'second';
      } finally {
        run.trace.log(call.id, 'generator ends');
      }
    };
  }
  return function (this: unknown, call: CallPlan) {
    if (kind !== 'deferred') begin(run, this, call);
    return RESULTS[call.shape as keyof typeof RESULTS](run, this, call);
  };
}
