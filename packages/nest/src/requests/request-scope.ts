import { AsyncResource } from 'node:async_hooks';
import {
  clearAlarm,
  currentClock,
  markCallersDeadline,
  noteAbort,
  Scope,
  timeoutEvent,
  timeoutOf,
  type Alarm,
  type Observer,
  type Parting,
  type Runtime,
  type Work,
} from '../../../core/src/index.js';

/** Whoever answers the request. */
export interface ScopeOwner {
  /** The response is complete although the handler runs on, so there is nothing left to limit. */
  readonly isAnswered: boolean;
  readonly parting: Parting;
  readonly isServed: boolean;
  readonly route: string;
  closing(): void;
  beforeAbort(reason: unknown): void;
  afterAbort(reason: unknown): void;
  /** The limit has passed after the scope had aborted for another reason. */
  overdue(): void;
}

/** The scope of one request or message. It has no parent, whatever context the server calls in. */
export class RequestScope extends Scope implements Work, Alarm {
  ticket: Alarm['ticket'] = undefined;
  index = -1;
  readonly startedAt: number;
  /** Each gives an observer to the calls in the request. */
  observers: readonly Observer[] | undefined = undefined;
  /** It was cut short, or a call in it was, while a COMMIT was on its way. */
  hasUnknownCommit = false;
  /** A fallback or a stale result has answered a call in it. */
  isDegraded = false;
  /** Dropped at the end, so that a timer or socket begun in the request does not keep the request alive. */
  private owner: ScopeOwner | undefined;
  private readonly context = new AsyncResource('TimeboxRequest');

  constructor(
    readonly host: Runtime,
    private readonly name: string,
    owner: ScopeOwner,
    readonly limit: number,
    /** The limit came with the request. */
    private readonly setByCaller: boolean,
  ) {
    super(undefined, currentClock(), Infinity);
    this.owner = owner;
    this.startedAt = this.clock.now();
    this.deadline = this.startedAt + limit;
  }

  get operation(): string {
    return this.name;
  }

  get number(): number {
    return 1;
  }

  get isRequest(): boolean {
    return true;
  }

  get parting(): Parting {
    return this.owner?.parting ?? 'leave';
  }

  get isServed(): boolean {
    return this.owner?.isServed === true;
  }

  closing(): void {
    this.owner?.closing();
  }

  override get standingLimit(): number {
    return this.setByCaller ? Infinity : this.limit;
  }

  override get spareUntil(): number {
    return this.host.shutdown?.deadlineFor(this.startedAt) ?? Infinity;
  }

  override noteUnknownCommit(): void {
    this.hasUnknownCommit = true;
  }

  override noteFallback(): void {
    this.isDegraded = true;
  }

  override get route(): string | undefined {
    return this.owner?.route;
  }

  begin(): void {
    this.host.work.add(this);
    this.clock.set(this, this.startedAt, this.limit);
  }

  /** Takes it from the work that a shutdown waits for. */
  retire(): void {
    if (this.index >= 0) this.host.work.remove(this);
  }

  lift(): void {
    clearAlarm(this);
    this.deadline = Infinity;
  }

  ring(): void {
    if (this.aborted) this.owner?.overdue();
    else this.expire();
  }

  override cancel(reason: unknown): void {
    const { owner } = this;
    if (!owner || this.aborted) return;
    if (reason !== this.host.shutdown?.reason) noteAbort(reason, undefined);
    this.context.runInAsyncScope(() => {
      owner.beforeAbort(reason);
      if (this.abort(reason)) owner.afterAbort(reason);
    });
  }

  override end(): void {
    clearAlarm(this);
    this.retire();
    this.owner = this.observers = undefined;
    super.end();
  }

  expire(): void {
    if (this.aborted) return;
    if (this.owner?.isAnswered !== false) return this.lift();
    clearAlarm(this);
    const error = timeoutOf(this, this.limit);
    if (this.setByCaller) markCallersDeadline(error);
    const event = timeoutEvent(error, 1, this.route);
    this.cancel(error);
    this.context.runInAsyncScope(() => this.host.emit(event));
  }
}
