import type { TimeoutError } from '../errors/errors.js';
import type { ScopeHost } from '../scope/scope.js';
import type { OperationStats } from '../telemetry/stats.js';
import type { Attempt } from './attempt.js';
import type { Call } from './call.js';
import type { CallEvent, ObservedCall, Observer } from './observer.js';
import type { RunningWork } from './running-work.js';
import type { Gate, Stage } from './stage.js';

/** What a pipeline needs of its application. */
export interface Host extends ScopeHost {
  /** Asked as each call is made, in its caller's async context. */
  readonly tracer: ((subject: Subject) => Observer | undefined) | undefined;
  readonly work: RunningWork;
  /** Only a request's calls may begin to wait. */
  readonly closing: boolean;
  /** Whether anything but the log hears of its events. */
  readonly hasListeners: boolean;
  emit(event: CallEvent): void;
}

/** What is known of the method that a pipeline serves. */
export interface Subject {
  readonly className: string;
  readonly methodName: string;
  /** Whether a call with these arguments has begun to answer, so that it must not be repeated. */
  hasResponded?(args: unknown[]): boolean;
  /** What stands for an instance, where several are one provider to the user. */
  instanceFor?(self: unknown): object | string | undefined;
  /** Releases a result that came too late for anyone to take it. */
  discard?(value: unknown): void;
}

/** The time limits of a pipeline's calls, in ms. Policies set them while it is assembled; attempts keep to them. */
export class Limits {
  /** For each attempt, up to its first value. */
  attempt = Infinity;
  /** For each value after the first. */
  idle = Infinity;
  /** For all attempts and waits together. */
  call = Infinity;
  /** Its calls pass no stage and have no scope. They are only counted and shown to observers. */
  onlyWatches = false;
  /** Its calls retry or hedge. */
  repeats = false;
  /** Whether these attempts are the ones that the method's timeout is about, or would be. */
  areMeasured = false;
  /** Hears of each attempt that has passed one of them. */
  onTimeout: ((call: Call, attempt: Attempt, error: TimeoutError) => void) | undefined = undefined;
  /** What the caller gets in place of such an error. */
  mapTimeout: ((error: TimeoutError) => unknown) | undefined = undefined;
}

/** A method's stages, assembled for one set of settings. A running call keeps the pipeline it began with. */
export interface Pipeline {
  /** `Class.method`. */
  readonly name: string;
  readonly subject: Subject;
  readonly host: Host;
  readonly stats: OperationStats;
  readonly limits: Limits;
  readonly first: Stage;
  /** Those of its stages that are gates. */
  readonly gates: readonly Gate[];
  /** Each gives a new call an observer. */
  readonly watchers: readonly ((call: ObservedCall) => void)[];
}
