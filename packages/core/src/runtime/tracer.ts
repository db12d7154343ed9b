import type { OperationSpec } from './operation.js';
import type { TimeboxEvent } from './events.js';
import type { Outcome } from '../telemetry/stats.js';

/** Follows one call for a tracer. None of its methods may throw. */
export interface CallSpan {
  /** Runs the method, its fallback or a step of its stream, with the span as the active one. */
  around<T>(fn: () => T): T;
  event(event: TimeboxEvent): void;
  /** Never called for a plain helper, or for a stream that nobody consumes: neither was a call. */
  end(outcome: Outcome, attempts: number, error: unknown): void;
}

/** Called as each call begins, in its caller's async context. */
export type Tracer = (operation: Pick<OperationSpec, 'className' | 'methodName'>) => CallSpan | undefined;
