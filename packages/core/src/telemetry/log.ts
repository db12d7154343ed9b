import { labelOf } from '../errors/classify.js';
import { formatTree } from '../policies/monitor/call-tree.js';
import { now } from '../time/clock.js';
import type { TimeboxEvent } from '../runtime/events.js';

/** Where lines go. Nest's Logger has this shape. */
export interface LogSink {
  warn(message: string): void;
  error(message: string, stack?: string): void;
}

/** Each subject gets one line in this many ms. */
const QUIET_FOR = 10_000;
/** Subjects remembered. The oldest is forgotten first, which at worst lets one line more through. */
const MAX_SUBJECTS = 10_000;

/** A log that an outage cannot flood: repeats are counted, and the count goes out with the next line. */
export class Log {
  private readonly subjects = new Map<string, { loggedAt: number; skipped: number }>();

  constructor(private readonly sink: LogSink) {}

  warn(subject: string, message: () => string): void {
    const suffix = this.admit(subject);
    if (suffix !== undefined) this.sink.warn(message() + suffix);
  }

  error(subject: string, message: string, error: unknown): void {
    const suffix = this.admit(subject);
    if (suffix === undefined) return;
    const stack = (error as { stack?: unknown } | null | undefined)?.stack;
    const line = `${message}: ${labelOf(error)}${suffix}`;
    if (typeof stack === 'string') this.sink.error(line, stack);
    else this.sink.error(line);
  }

  /** Runs a user's hook or predicate. If it throws or rejects, that is logged and goes no further. */
  guard<T>(operation: string, what: string, fn: () => T): T | undefined {
    const report = (error: unknown): void =>
      this.error(`${operation} ${what}`, `${operation}: ${what} threw`, error);
    try {
      const result = fn();
      const thenable = result as Partial<PromiseLike<unknown>> | null | undefined;
      if (typeof thenable?.then === 'function') thenable.then(undefined, report);
      return result;
    } catch (error) {
      report(error);
      return undefined;
    }
  }

  event(event: TimeboxEvent): void {
    // An error that was never to be retried, such as a 404, is the caller's business.
    if (event.type === 'fallback' || (event.type === 'retry-stop' && event.reason === 'not_retryable'))
      return;
    if (event.type === 'call-tree' && !event.slow) return;
    const subject =
      event.type === 'circuit' ? `${event.name} ${event.state}` : `${event.operation} ${event.type}`;
    this.warn(subject, () => describe(event));
  }

  /** The end of the line if one is due; undefined if this one is only counted. */
  private admit(subject: string): string | undefined {
    const time = now();
    const last = this.subjects.get(subject);
    if (last && time >= last.loggedAt && time < last.loggedAt + QUIET_FOR) {
      last.skipped++;
      return undefined;
    }
    if (!last && this.subjects.size >= MAX_SUBJECTS)
      this.subjects.delete(this.subjects.keys().next().value as string);
    this.subjects.set(subject, { loggedAt: time, skipped: 0 });
    return last?.skipped ? ` (and ${last.skipped} more since the last such line)` : '';
  }
}

function describe(event: Exclude<TimeboxEvent, { type: 'fallback' }>): string {
  // Keys come from arguments, and stay out.
  if (event.type === 'circuit') {
    return `The circuit ${event.name} is ${event.state}${event.key === undefined ? '' : ' for one of its keys'}`;
  }
  const { operation } = event;
  if (event.type === 'call-tree') return `${operation} was slow:\n${formatTree(event.tree)}`;
  if (event.type === 'rejected') return `${operation} was refused. ${event.error.message}`;
  if (event.type === 'timeout') {
    return `${operation} timed out after ${event.timeoutMs} ms on attempt ${event.attempt}`;
  }
  const cause = event.error === undefined ? 'an unwanted result' : labelOf(event.error);
  return event.type === 'retry'
    ? `${operation} failed on attempt ${event.attempt} with ${cause}; retrying in ${Math.round(event.delayMs)} ms`
    : `${operation} gave up after attempt ${event.attempt} with ${cause} (reason: ${event.reason})`;
}
