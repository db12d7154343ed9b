import { isObservable, type Observable } from 'rxjs';
import { CancelledError, withoutStack } from '../errors/errors.js';
import type { Attempt } from '../pipeline/attempt.js';
import type { Call, Receiver } from '../pipeline/call.js';
import { NO_VALUE } from '../pipeline/policy.js';
import { now } from '../time/clock.js';
import { kindOf } from './method.js';

type Step = IteratorResult<unknown, unknown>;
type Source = AsyncIterator<unknown, unknown, unknown>;
type Verb = 'next' | 'return' | 'throw';

/** A step that the consumer waits for. */
interface Request {
  readonly promise: Promise<Step>;
  readonly resolve: (step: Step) => void;
  readonly reject: (error: unknown) => void;
}

/** A fallback may answer for an async iterable with another, with a list of values, or with one value. */
function toIterator(result: unknown): Source {
  if (kindOf(result) === 'iterable') return (result as AsyncIterable<unknown>)[Symbol.asyncIterator]();
  return (async function* (): AsyncGenerator {
    const value: unknown = await result;
    if (isObservable(value)) yield* await collect(value);
    else if (Array.isArray(value) || kindOf(value) === 'iterable') yield* value as AsyncIterable<unknown>;
    else yield value;
  })();
}

async function collect(source: Observable<unknown>): Promise<unknown[]> {
  const values: unknown[] = [];
  await source.forEach((value) => values.push(value));
  return values;
}

/** A lazy async iterator: the first `next()` is the call. Time runs only while the consumer waits for a value. */
export class IterableResult implements AsyncIterableIterator<unknown> {
  private call: Call | undefined;
  private attempt: Attempt | undefined;
  private source: Source | undefined;
  private request: Request | undefined;
  /** An error that came while the consumer was busy with the last value. */
  private failure: { error: unknown } | undefined;
  private done = false;

  constructor(private readonly newCall: () => Call) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(input?: unknown): Promise<Step> {
    return this.ask('next', input);
  }

  return(value?: unknown): Promise<Step> {
    const { request } = this;
    if (request) {
      // A generator would queue this behind the step that it is stuck in. The abort gets it out.
      this.request = undefined;
      request.resolve({ done: true, value: undefined });
      this.call?.cancel(withoutStack(() => new CancelledError('The consumer left')));
    }
    this.failure = undefined;
    return this.ask('return', value);
  }

  throw(error?: unknown): Promise<Step> {
    return this.ask('throw', error);
  }

  private ask(verb: Verb, input: unknown): Promise<Step> {
    if (this.request) {
      const again = (): Promise<Step> => this.ask(verb, input);
      return this.request.promise.then(again, again);
    }
    if (this.done || (!this.call && verb !== 'next')) return this.answerAlone(verb, input);
    const request: Partial<Record<keyof Request, unknown>> = {};
    const promise = new Promise<Step>((resolve, reject) => Object.assign(request, { resolve, reject }));
    this.request = Object.assign(request, { promise }) as Request;
    if (this.call) this.pull(verb, input);
    else this.begin();
    return promise;
  }

  private answerAlone(verb: Verb, input: unknown): Promise<Step> {
    const failure = verb === 'throw' ? { error: input } : this.failure;
    this.done = true;
    this.failure = undefined;
    if (failure) return Promise.reject(failure.error as Error);
    return Promise.resolve({ done: true, value: verb === 'return' ? input : undefined });
  }

  private begin(): void {
    const call = (this.call = this.newCall());
    const fresh = !call.running && !call.notes?.result;
    const receiver: Receiver = {
      attach: (attempt, result) => this.attach(attempt, result),
      resolve: (result) => {
        this.source = toIterator(result);
        this.pull('next', undefined);
      },
      reject: (error) => this.reject(error),
    };
    call.deliverTo(receiver);
    if (fresh) call.start();
  }

  private attach(attempt: Attempt, result: unknown): void {
    let source: Source;
    try {
      source = attempt.run(() => toIterator(result));
    } catch (error) {
      attempt.fail(error);
      return;
    }
    this.attempt = attempt;
    this.source = source;
    // A generator answers return() only after its present step, so this is when it has really ended.
    const end = (): void => attempt.end();
    attempt.teardown = (): void => void attempt.run(() => send(source, 'return', undefined)).then(end, end);
    if (!attempt.aborted) this.pull('next', undefined);
  }

  private pull(verb: Verb, input: unknown): void {
    const { attempt } = this;
    const call = this.call as Call;
    const source = this.source as Source;
    if (!attempt) {
      send(source, verb, input).then(
        (step) => this.answer(step),
        (error: unknown) => this.reject(error),
      );
      return;
    }
    if (call.notes?.firstValueAfter !== undefined && !call.notes.fellBack) {
      attempt.limitTo(now(), call.pipeline.timeout.idle);
    }
    attempt
      .run(() => send(source, verb, input))
      .then(
        (step) => {
          if (!attempt.accept(step.done ? NO_VALUE : step.value)) return;
          if (step.done) attempt.complete();
          this.answer(step);
        },
        (error: unknown) => attempt.fail(error),
      );
  }

  private answer(step: Step): void {
    const { request } = this;
    this.request = undefined;
    if (step.done) this.done = true;
    request?.resolve(step);
  }

  private reject(error: unknown): void {
    const { request } = this;
    this.request = undefined;
    this.done = true;
    if (request) request.reject(error);
    else this.failure = { error };
  }
}

/** One step of a source, which need not have `return` or `throw`. */
async function send(source: Source, verb: Verb, input: unknown): Promise<Step> {
  if (source[verb]) return source[verb](input);
  if (verb === 'throw') throw input;
  return { done: true, value: input };
}
