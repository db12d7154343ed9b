import { labelOf } from '../errors/classify.js';
import { propertyOf } from '../errors/fields.js';
import { now } from '../time/clock.js';

/** Where lines go. Nest's Logger has this shape. */
export interface LogSink {
  warn(message: string): void;
  error(message: string, stack?: string): void;
}

/** A line, and what it is about. The text is made only if the line is due. */
export interface LogLine {
  readonly subject: string;
  readonly text: () => string;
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

  /** For what an operator has done, of which no line may be held back. */
  always(message: string): void {
    this.sink.warn(message);
  }

  error(subject: string, message: string, error: unknown): void {
    const suffix = this.admit(subject);
    if (suffix === undefined) return;
    const stack = propertyOf(error, 'stack');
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
      if (typeof propertyOf(result, 'then') === 'function')
        (result as PromiseLike<unknown>).then(undefined, report);
      return result;
    } catch (error) {
      report(error);
      return undefined;
    }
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
