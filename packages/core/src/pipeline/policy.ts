import type { Parser } from '../options/schema.js';
import type { Call } from './call.js';
import type { Operation } from '../runtime/operation.js';

/**
 * Hears how the stages inside ended: exactly one of the two methods is called, once. For a stream, success
 * is its first value. A listener is told which call it is, so one with no state of its own can serve them all.
 */
export interface Listener {
  succeed(call: Call, value: unknown, time: number): void;
  fail(call: Call, error: unknown): void;
}

/**
 * One step of a pipeline. It passes the call inwards, now or after a wait, or fails it. A stage that cares
 * about the result hands its own listener inwards. Stages never see a promise or an Observable, which is why
 * each is written once for every kind of result.
 *
 * `time` is the clock's present reading, passed along to save reading it again.
 */
export interface Stage {
  run(call: Call, outer: Listener, time: number): void;
}

/** What a policy's folder gives the pipeline. `S` is its settings, with every default filled in. */
export interface Policy<S> {
  /** Checks the options of one decorator, named policy or override. */
  readonly parse: Parser<Partial<S>>;
  /** Fills in defaults once all layers are merged, and checks the fields against each other. */
  complete(merged: Partial<S>, place: string): S;
  /** For a policy with state: its settings when that state is to be shared under `name`, unless they name another. */
  share?(settings: S, name: string): S;
  create(settings: S, inner: Stage, operation: Operation): Stage;
}

/** The "first value" of a stream that completed without one. */
export const NO_VALUE = Symbol('no value');

/** Unwinds a call that turned out not to be one: its method only built a stream, or is a plain helper. */
export const WITHDRAWN = Symbol('withdrawn');
