import { propertyOf } from '../../errors/fields.js';
import { LaterFrame, type WatchedCall } from '../../pipeline/watched-call.js';
import { asyncIteratorPrototype, send, type Source, type Step, type Verb } from '../iterable.js';
import { hasMethod, isBareIterable } from '../kinds.js';
import { viewOf } from '../view.js';

/** Each iteration is a call, from its first `next()`. */
export function watchIterable(first: WatchedCall, original: AsyncIterable<unknown>): object {
  const isGenerator = propertyOf(original, Symbol.toStringTag) === 'AsyncGenerator';
  if (isGenerator || (isBareIterable(original) && hasMethod(original, 'next')))
    return new WatchedIterator(first, original as unknown as Source);
  const iterate = (): WatchedIterator => new WatchedIterator(first, original[Symbol.asyncIterator]());
  return viewOf(original, { [Symbol.asyncIterator]: iterate }, () => false);
}

/** Passes each step on at once, in the scope of whoever asks for it. */
class WatchedIterator implements AsyncIterableIterator<unknown> {
  private call: WatchedCall | undefined = undefined;

  constructor(
    private readonly first: WatchedCall,
    private readonly source: Source,
  ) {}

  get [Symbol.toStringTag](): string {
    return 'AsyncGenerator';
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(input?: unknown): Promise<Step> {
    this.call ??= this.first.startForConsumer();
    return this.step('next', input);
  }

  return(value?: unknown): Promise<Step> {
    // A generator that is waiting for an event answers only after that, which may be never.
    this.call?.leave();
    return this.step('return', value);
  }

  throw(error?: unknown): Promise<Step> {
    return this.step('throw', error);
  }

  private step(verb: Verb, input: unknown): Promise<Step> {
    const { call, source } = this;
    if (!call) return send(source, verb, input);
    return new LaterFrame(call)
      .run(() => send(source, verb, input))
      .then(
        (step) => {
          // A stream that ends with no value has no time to its first one.
          if (step.done) call.succeed(true);
          else call.answer();
          return step;
        },
        (error: unknown) => {
          call.fail(error);
          throw error;
        },
      );
  }
}

Object.setPrototypeOf(WatchedIterator.prototype, asyncIteratorPrototype);
