import { AsyncResource } from 'node:async_hooks';
import { alongCauses } from '../../errors/classify.js';
import { isObject } from '../../errors/fields.js';
import type { Call } from '../../pipeline/call.js';
import type { Observer } from '../../pipeline/observer.js';
import { outwardsFrom, type Scope } from '../../scope/scope.js';

// Remembers the errors on which a retry gave up, so that no retry further out multiplies its attempts.

/** Thrown strings and numbers cannot be held weakly, so only the latest are kept. */
const MAX_PRIMITIVES = 32;

/** An error object that is thrown again and again says for this many ms that a retry has given up on it. */
const REUSED_FOR = 5;

/** Those of the retries inside one scope. */
class ExhaustedErrors {
  private readonly objects = new WeakSet<object>();
  private readonly primitives: unknown[] = [];

  add(error: unknown): void {
    if (Object(error) === error) this.objects.add(error as object);
    else if (this.primitives.push(error) > MAX_PRIMITIVES) this.primitives.shift();
  }

  has(error: unknown): boolean {
    return this.objects.has(error as object) || this.primitives.includes(error);
  }
}

/** By scope, because a method may throw one shared object, or a string, in call after call. */
const byScope = new WeakMap<Scope, ExhaustedErrors>();

/** By error, for callers who awaited the same call from outside its scope. */
const byError = new WeakMap<object, { subject: object; before: number; until: number }>();

const retried = new WeakSet<object>();

export function noteRetried(error: unknown): void {
  if (isObject(error)) retried.add(error);
}

// These two mark the error as the caller gets it, since a fallback or an `error` option may yet replace it.

/** For a call that passes on an error on which another retry has given up. */
export const relaysExhaustion: Observer = {
  end({ outcome, thrown }, { parent }) {
    if (outcome === 'fallback') return;
    for (const scope of outwardsFrom(parent)) {
      let errors = byScope.get(scope);
      if (!errors) byScope.set(scope, (errors = new ExhaustedErrors()));
      errors.add(thrown);
    }
  },
};

/** For a call whose own retry has given up. */
export const marksExhaustion: Observer = {
  end(ending, call) {
    const { outcome, thrown, time } = ending;
    relaysExhaustion.end(ending, call);
    if (!isObject(thrown) || outcome === 'cancelled') return;
    const until = retried.has(thrown) ? time + REUSED_FOR : Infinity;
    // Async ids only grow, so they tell which calls began earlier even while a fake clock stands still.
    const before = new AsyncResource('TimeboxMark').asyncId();
    byError.set(thrown, { subject: call.pipeline.subject, before, until });
  },
};

/** Whether a retry inside the scope has given up on the error, or on one of its causes. */
export function isExhaustedIn(scope: Scope, error: unknown): boolean {
  const errors = byScope.get(scope);
  return errors !== undefined && alongCauses(error, (link) => errors.has(link) || undefined) === true;
}

/**
 * Whether another method's retry has given up on the error while this call ran. Calls of one method are peers:
 * a client that loses its connection fails all of them with one error, and each has its own attempts left.
 */
export function isExhaustedBeside(call: Call, error: unknown): boolean {
  const isMarked = (link: unknown): true | undefined => {
    const mark = byError.get(link as object);
    if (!mark || mark.subject === call.pipeline.subject) return undefined;
    return (call.asyncId() < mark.before && call.clock.now() <= mark.until) || undefined;
  };
  return alongCauses(error, isMarked) === true;
}
