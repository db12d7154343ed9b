import { isObservable, type Observable } from 'rxjs';
import { CancelledError, withoutStack } from '../errors/errors.js';
import { propertyOf } from '../errors/fields.js';
import type { Attempt } from '../pipeline/attempt.js';
import { NO_VALUE } from '../pipeline/stage.js';
import type { CallSource } from './deferred.js';
import { hasMethod, isBareIterable, kindOf } from './kinds.js';
import type { MethodCall } from './method-call.js';
import { viewOf } from './view.js';

export type Step = IteratorResult<unknown, unknown>;
export type Source = AsyncIterator<unknown, unknown, unknown>;
export type Verb = 'next' | 'return' | 'throw';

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

/**
 * The async iterable that the caller gets. It has the members of an `original` such as a cursor, and a caller who
 * uses one of them has made that their own: a retry would build it anew, without what the caller has changed.
 */
export function iterableResult(calls: CallSource, original?: object): object {
  const first = new IterableResult(calls);
  if (!original || propertyOf(original, Symbol.toStringTag) === 'AsyncGenerator') return first;
  const isIterator = hasMethod(original, 'next');
  if (isIterator && isBareIterable(original)) return first;
  let iterations = 0;
  const iterate = (): IterableResult =>
    iterations++ === 0 || isIterator ? first : new IterableResult(calls);
  // A cursor has a `next` of another meaning, and no `return`.
  const verbs = !isIterator || hasMethod(original, 'return') ? (['next', 'return', 'throw'] as const) : [];
  const front = Object.fromEntries(verbs.map((verb) => [verb, first[verb].bind(first)]));
  return viewOf(
    original,
    { ...front, [Symbol.asyncIterator]: iterate },
    () => {
      if (!first.isUntouched) return false;
      calls.release();
      return true;
    },
    () => first.latest,
  );
}

/** A lazy async iterator: the first `next()` is the call. Time runs only while the consumer waits for a value. */
export class IterableResult implements AsyncIterableIterator<unknown> {
  private call: MethodCall | undefined;
  private attempt: Attempt | undefined;
  private source: Source | undefined;
  private request: Request | undefined;
  /** An error that came while the consumer was busy with the last value. */
  private failure: { error: unknown } | undefined;
  private done = false;

  constructor(private readonly calls: CallSource) {}

  get [Symbol.toStringTag](): string {
    return 'AsyncGenerator';
  }

  /** What the method has returned for the latest attempt. */
  get latest(): object | undefined {
    return this.call?.delivery.latest;
  }

  get isUntouched(): boolean {
    return this.call === undefined;
  }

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
      this.call?.callOff(withoutStack(() => new CancelledError('The consumer left')));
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
    if (!this.done) this.calls.release();
    this.done = true;
    this.failure = undefined;
    if (failure) return Promise.reject(failure.error as Error);
    return Promise.resolve({ done: true, value: verb === 'return' ? input : undefined });
  }

  private begin(): void {
    const call = (this.call = this.calls.take());
    call.deliverTo({
      attach: (attempt, result) => this.attach(attempt, result),
      resolve: (result) => {
        this.source = toIterator(result);
        this.pull('next', undefined);
      },
      reject: (error) => this.reject(error),
    });
    this.calls.begin(call);
  }

  private attach(attempt: Attempt, result: unknown): void {
    let source: Source;
    try {
      source = attempt.run(() => toIterator(result));
    } catch (error) {
      attempt.fail(error);
      return;
    }
    if (this.call && !attempt.standsIn && kindOf(result) === 'iterable')
      this.call.delivery.latest = result as object;
    this.attempt = attempt;
    this.source = source;
    // A generator answers return() only after its present step, so this is when it has really ended.
    const end = (): void => attempt.end();
    attempt.teardown = (): void => {
      // The streams of the popular LLM SDKs have a controller, which alone gets them out of a step that hangs.
      const controller = propertyOf(result, 'controller');
      if (controller instanceof AbortController) controller.abort();
      // A generator that rests at a `yield` goes straight to its `finally`.
      if (!this.request) attempt.cleanUp?.tell();
      void attempt.run(() => send(source, 'return', undefined)).then(end, end);
    };
    if (!attempt.aborted) this.pull('next', undefined);
  }

  private pull(verb: Verb, input: unknown): void {
    const { attempt } = this;
    const source = this.source as Source;
    if (!attempt) {
      send(source, verb, input).then(
        (step) => this.answer(step),
        (error: unknown) => this.reject(error),
      );
      return;
    }
    if (this.call?.answered) attempt.awaitNext();
    attempt
      .run(() => send(source, verb, input))
      .then(
        (step) => {
          if (!attempt.offer(step.done ? NO_VALUE : step.value)) return;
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

const asyncGenerator = Object.getPrototypeOf(async function* () {}.prototype) as object;
/** It has `Symbol.asyncDispose`, where Node has that. */
export const asyncIteratorPrototype = Object.getPrototypeOf(asyncGenerator) as object;
Object.setPrototypeOf(IterableResult.prototype, asyncIteratorPrototype);

/** One step of a source, which need not have `return` or `throw`. */
export async function send(source: Source, verb: Verb, input: unknown): Promise<Step> {
  if (source[verb]) return source[verb](input);
  if (verb === 'throw') throw input;
  return { done: true, value: input };
}
