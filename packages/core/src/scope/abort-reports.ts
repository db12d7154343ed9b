import type { Log } from '../telemetry/log.js';

/** Why work was refused in an aborted scope. */
export type Refusal =
  /** The refusal is how the method learns of the abort. */
  | 'not told'
  | 'no option'
  | 'too late'
  | 'rival'
  | 'cut request'
  | 'open transaction'
  | "caller's transaction";

const EXPLANATIONS: Record<Exclude<Refusal, 'not told'>, string> = {
  'no option':
    'If that is clean-up, as in a catch or finally block, set the module option cleanUpTimeout, or run it in detach()',
  'too late':
    'Its time for clean-up was over. Raise cleanUpTimeout or, for a shutdown, shutdownTimeout, or run the work in detach()',
  rival:
    'Another attempt had started, so this one gets no cleanUpTimeout. Run work that must happen anyway in detach()',
  'cut request':
    "The abort had cut a request with the same method and URL, so this one was taken for the client's own retry. " +
    'If it is not, send it in detach()',
  'open transaction':
    'It was a statement for a transaction that was open at the abort, which can only roll back. ' +
    'Clean up after the rollback, or on another connection',
  "caller's transaction":
    "It was a query, and the method ran inside its caller's transaction, of which no part may be committed alone. " +
    'Clean up in the method that owns the transaction, or in detach()',
};

/** Counts and logs the work that one application's aborts have dropped. */
export class AbortReports {
  /** By `Class.method`. Operations are bounded: they are declared, or among the 1,000 names. */
  readonly refusals = new Map<string, number>();
  unhandled = 0;

  constructor(private readonly log: Log) {}

  refused(operation: string, refusal: Refusal): void {
    this.refusals.set(operation, (this.refusals.get(operation) ?? 0) + 1);
    if (refusal === 'not told') return;
    this.log.warn(
      `${operation} refused: ${refusal}`,
      () =>
        `${operation} began more work after it was aborted, and that was refused. ${EXPLANATIONS[refusal]}`,
    );
  }

  /** `call` is the decorated call that was dropped, if that is known. */
  unawaited(operation: string, call?: string): void {
    const work = call === undefined || call === operation ? 'work' : `a call of ${call}`;
    this.unhandled++;
    this.log.warn(
      `${operation} unawaited ${call}`,
      () =>
        `${operation} was aborted, which cancelled ${work} that nobody awaited. ` +
        'If that work must finish, start it in detach(). If not, add .catch() or an error handler to it',
    );
  }
}
