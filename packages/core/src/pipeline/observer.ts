import type { TimeboxError } from '../errors/errors.js';
import { isWatchFrame, type Scope, type Store } from '../scope/scope.js';
import type { Outcome } from '../telemetry/stats.js';
import type { Clock } from '../time/clock.js';
import type { Call } from './call.js';
import { runWithStore } from './enter.js';
import type { Pipeline } from './pipeline.js';

/** Something that a policy did. Each policy declares its own. */
export interface CallEvent {
  readonly type: string;
}

/** A breaker, bulkhead or rate limit has refused an attempt. */
export interface RejectedEvent {
  readonly type: 'rejected';
  readonly operation: string;
  readonly attempt: number;
  /** Of the breaker, bulkhead or rate limit. */
  readonly name: string;
  readonly error: TimeboxError;
}

/** What a function did. */
export type Result = { readonly value: unknown } | { readonly error: unknown };

/** How a call ended. */
export interface Ending {
  readonly outcome: Outcome;
  readonly attempts: number;
  /** As the policies saw it. */
  readonly error: unknown;
  /** As the caller gets it. */
  readonly thrown: unknown;
  readonly time: number;
  /** A watched stream has spent its time waiting for events, so that time says nothing of its speed. */
  readonly wasIdle?: boolean;
}

/** What an observer knows of a call, whether that passes the stages or is only watched. */
export interface ObservedCall {
  readonly pipeline: Pipeline;
  readonly parent: Scope | undefined;
  readonly operation: string;
  readonly clock: Clock;
  readonly startedAt: number;
  readonly attempts: number;
  /** Its latest attempt. A watched call has none. */
  readonly latest?: Scope | undefined;
  readonly observers: readonly Observer[] | undefined;
  observe(observer: Observer | undefined): void;
  emit(event: CallEvent): void;
}

/**
 * Follows one call, and has no say in its policies: a span, say, or a node of a call tree. It is made before the method
 * first runs, so it may never see the call start. None of its methods may throw.
 */
export interface Observer {
  /** Whether calls that were made beneath this one are running. */
  readonly hasRunningCalls?: boolean;
  start?(call: ObservedCall): void;
  /** Runs a piece of the method's code. */
  around?<T>(fn: () => T): T;
  /** Undoes `around`, for a subscriber whom the method's code calls. */
  outside?(fn: () => void): void;
  event?(event: CallEvent): void;
  /** The observer of a call that is made beneath this one. */
  beneath?(call: ObservedCall): Observer | undefined;
  /** An attempt has failed its call, and its method runs on. Returns what hears how the method really ends. */
  abandoned?(call: Call): (result: Result | undefined) => void;
  /** A watched stream has given its first value. `end` follows when the stream ends. */
  answered?(ending: Ending, call: ObservedCall): void;
  end(ending: Ending, call: ObservedCall): void;
  /** After `end`, for a promise that is about to reject. If it returns true, the caller gets what it delivers. */
  delayFailure?(deliver: (result: Result) => void): boolean;
}

/** Gives a new call its observers. `above` are those of the call that it is made beneath. */
export function addObservers(call: ObservedCall, above: readonly Observer[] | undefined): void {
  const { pipeline } = call;
  const { tracer } = pipeline.host;
  if (above) for (const observer of above) call.observe(observer.beneath?.(call));
  if (tracer) call.observe(tracer(pipeline.subject));
  for (const watcher of pipeline.watchers) watcher(call);
}

/** The observers of the innermost call that is running where the storage holds `store`. `scope` is the scope there. */
export function observersAbove(store: Store, scope: Scope | undefined): readonly Observer[] | undefined {
  const watched = isWatchFrame(store) ? (store as Partial<ObservedCall>).observers : undefined;
  return watched ?? (scope as Partial<ObservedCall> | undefined)?.observers;
}

/** Runs a subscriber's code with `store` in the storage, and without what the observers put around the method's. */
export function runOutside(store: Store, observers: readonly Observer[] | undefined, fn: () => void): void {
  let run = fn;
  if (observers) for (const observer of observers) run = observer.outside?.bind(observer, run) ?? run;
  runWithStore(store, run);
}

export function runObserved<T>(observers: readonly Observer[], fn: () => T): T {
  return observers.reduce<() => T>((inner, it) => (it.around ? () => it.around?.(inner) as T : inner), fn)();
}
