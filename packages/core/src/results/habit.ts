import type { AnyFunction } from '../pipeline/call.js';
import type { ResultKind } from './kinds.js';
import type { MethodCall } from './method-call.js';

/**
 * What a function has returned so far. Each call is judged by its own result; the habit only says how to go about
 * the next one, and what to give a caller whose call a policy has kept from running.
 */
export class Habit {
  /** The one kind that it has returned. */
  only: ResultKind | undefined = undefined;
  seen = false;
  /** Where its promises have members of their own: makes the like for a call whose method has yet to return. */
  imitate: ((call: MethodCall) => object) | undefined = undefined;
  /** The streams that it has built in this turn of the event loop, and that nobody has consumed yet. */
  unclaimed = 0;
  private hasBeenPlain = false;

  constructor(
    /** What its return type says. */
    readonly declared?: ResultKind,
  ) {}

  /** Undefined if that is anyone's guess. */
  get expected(): ResultKind | undefined {
    return this.seen ? this.only : this.declared;
  }

  /** Whether it is known that a caller may want a value at once. */
  get mayBePlain(): boolean {
    return this.seen ? this.hasBeenPlain : this.declared === 'plain';
  }

  /** Whether nothing at all is known. */
  get isNew(): boolean {
    return !this.seen && this.declared === undefined;
  }

  saw(kind: ResultKind): void {
    if (kind === this.only) return;
    this.only = this.seen ? undefined : kind;
    this.seen = true;
    this.hasBeenPlain ||= kind === 'plain';
  }
}

const MAX_HABITS = 1000;

/** The habits of functions that are made anew for each call. One with the same source text is taken for the same. */
export class Habits {
  private readonly bySource = new Map<string, Habit>();

  of(fn: AnyFunction): Habit {
    const source = Function.prototype.toString.call(fn);
    // Bound and native functions all have one text, and mocks have that of their library.
    if (source.endsWith('[native code] }') || '_isMockFunction' in fn) return new Habit();
    let habit = this.bySource.get(source);
    if (habit) return habit;
    if (this.bySource.size >= MAX_HABITS) this.bySource.delete(this.bySource.keys().next().value as string);
    this.bySource.set(source, (habit = new Habit()));
    return habit;
  }
}
