import type { Alarm } from '../time/alarm-heap.js';
import { clearAlarm } from '../time/clock.js';
import { noteAbort } from './bystanders.js';
import type { Refusal } from './abort-reports.js';
import type { RepeatedAttempt } from './repeats.js';
import { outwardsFrom, Scope, type ScopeHost } from './scope.js';
import { partInTransaction, type PartInTransaction } from './transactions.js';
import { timeoutOf } from './waiting.js';

/** Calls its argument when the method is about to get an error, such as `process.nextTick` for a callback. */
export type Delivery = (tell: () => void) => void;

/**
 * What follows the abort of one scope. The abort reaches the method once, as an error: the method has then been
 * *told*. With `cleanUpTimeout`, the work that it begins from then on runs in this scope, until one shared deadline.
 * The method itself stays in the aborted scope.
 */
export class CleanUp extends Scope implements Alarm {
  ticket: Alarm['ticket'] = undefined;
  /** Its place among the work that a shutdown waits for. */
  index = -1;
  readonly isRequest = false;
  readonly isCleanUp = true;
  readonly parting = 'await';
  readonly startedAt: number;
  /** A method that has only read its signal may not have noticed anything. */
  private toldBy: 'error' | 'signal' | undefined = undefined;
  private readonly transaction: PartInTransaction;
  /** The attempts whose successors wait for it. Undefined until it begins. */
  private holdsUp: readonly RepeatedAttempt[] | undefined = undefined;
  /** The clean-up of the outermost scope that the same abort has reached. */
  private readonly first: CleanUp;
  /** The clean-up that the aborted work was a part of. */
  private readonly outer: CleanUp | undefined;
  /** In `first` only: the HTTP requests that the abort has cut. There are no more than the method had begun. */
  private cutRequests: Set<string> | undefined = undefined;

  constructor(readonly abortedScope: Scope) {
    super(undefined, abortedScope.clock, Infinity);
    const { parent, reason, host } = abortedScope;
    const above = parent?.aborted && parent.reason === reason ? parent.cleanUp : undefined;
    this.series = abortedScope.series;
    this.startedAt = this.clock.now();
    this.first = above?.first ?? this;
    this.outer = above ? above.outer : cleanUpAround(parent);
    this.transaction = host.cleanUpTimeout > 0 ? partInTransaction(abortedScope, above?.transaction) : 'none';
    const outerLimit = this.outer?.aborted ? -Infinity : this.outer?.ownDeadlineOn(this.clock);
    this.deadline = Math.min(this.startedAt + host.cleanUpTimeout, outerLimit ?? Infinity);
  }

  get operation(): string {
    return this.abortedScope.operation;
  }

  get host(): ScopeHost {
    return this.abortedScope.host;
  }

  get number(): number {
    return this.abortedScope.number;
  }

  override get enclosing(): readonly Scope[] {
    return [this.abortedScope];
  }

  /** A shutdown lets its calls wait and retry, as it lets those of a request. */
  override get spareUntil(): number {
    return this.host.closesFor(undefined);
  }

  /** The scope for work that the method begins now, or undefined if that is to be refused. */
  get forWork(): Scope | undefined {
    if (this.refusal) return undefined;
    this.begin();
    return this;
  }

  /** Whether its queries may be the rest of a caller's transaction, which has ended or is about to. */
  get isInCallersTransaction(): boolean {
    const { transaction, toldBy, outer } = this;
    return (
      transaction === 'joined' ||
      (transaction === 'beneath' && toldBy === 'signal') ||
      outer?.isInCallersTransaction === true
    );
  }

  /** Whether another attempt has started, while its own time is not over. */
  get isReplaced(): boolean {
    return this.clock.now() < this.deadline && this.hasRival;
  }

  private get hasRival(): boolean {
    return this.abortedScope.attemptsAround().some(({ hasRival }) => hasRival);
  }

  private get refusal(): Refusal | undefined {
    if (this.isUntold) return 'not told';
    if (this.host.cleanUpTimeout === 0) return 'no option';
    if (this.hasRival) return 'rival';
    return this.ended || this.aborted || this.clock.now() >= this.endsAt ? 'too late' : undefined;
  }

  private get endsAt(): number {
    return Math.min(this.deadline, this.host.closesFor(this.abortedScope));
  }

  /** The method has the abort's error, or its signal. */
  tell(by: 'error' | 'signal' = 'error'): void {
    if (this.toldBy !== 'error') this.toldBy = by;
    if (!this.refusal) this.begin();
  }

  /**
   * Notes that work was refused, which tells the method. That takes effect only when the error arrives: the other
   * queries of a `Promise.all` are no clean-up.
   */
  refuse(delivery: Delivery | undefined, refusal = this.refusal ?? 'not told'): void {
    this.host.abortReports.refused(this.operation, refusal);
    if (this.toldBy === 'error') return;
    if (delivery) delivery(() => this.tell());
    else this.tell();
  }

  /** Notes an HTTP request, by its method and URL, that the abort has failed. */
  noteCut(request: string): void {
    (this.first.cutRequests ??= new Set()).add(request);
  }

  hasCut(request: string): boolean {
    return this.first.cutRequests?.has(request) === true || this.outer?.hasCut(request) === true;
  }

  /** Whether the next refusal is the one that tells the method. */
  get isUntold(): boolean {
    return this.toldBy === undefined;
  }

  /** The aborted scope has become a part of other attempts. */
  moved(): void {
    const before = this.holdsUp;
    if (!before || this.index < 0) return;
    this.holdUpAttempts();
    for (const { repeats } of before) repeats.cleanUpEnded();
  }

  ring(): void {
    this.expire();
  }

  override cancel(reason: unknown): void {
    if (this.abort(reason)) this.finish();
  }

  override end(): void {
    super.end();
    this.finish();
  }

  protected expire(): void {
    const { operation, host } = this;
    const limit = Math.round(this.endsAt - this.startedAt);
    const error = timeoutOf(this, limit, 'The clean-up of ');
    host.log.warn(`${operation} clean-up`, () => `${error.message}. The method is still running`);
    noteAbort(error, this);
    this.cancel(error);
  }

  /** Work that is begun in the clean-up itself, as by a client's callback, gets no second one. */
  protected override createCleanUp(): CleanUp {
    return this;
  }

  private begin(): void {
    if (this.holdsUp) return;
    const time = this.clock.now();
    this.holdUpAttempts();
    this.deadline = this.endsAt;
    this.clock.set(this, time, this.deadline - time);
    this.host.work.add(this);
  }

  private holdUpAttempts(): void {
    this.holdsUp = this.abortedScope.attemptsAround();
    for (const { repeats } of this.holdsUp) repeats.cleanUpBegan();
  }

  private finish(): void {
    if (this.index < 0) return;
    clearAlarm(this);
    this.host.work.remove(this);
    for (const { repeats } of this.holdsUp ?? []) repeats.cleanUpEnded();
  }
}

/** The clean-up that code in this scope is a part of, at any depth. For an aborted scope, its own. */
export function cleanUpAround(scope: Scope | undefined): CleanUp | undefined {
  if (scope?.aborted || !scope?.host.cleanUpTimeout) return scope?.cleanUp;
  let outermost: Scope | undefined;
  for (const outer of outwardsFrom(scope)) outermost = outer;
  // Not `instanceof`, which fails for a second copy of this package.
  return outermost && 'isCleanUp' in outermost ? (outermost as CleanUp) : undefined;
}
