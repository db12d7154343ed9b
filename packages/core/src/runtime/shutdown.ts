import { CancelledError } from '../errors/errors.js';
import type { RunningWork, Work, WorkWatcher } from '../pipeline/running-work.js';
import { after, now } from '../time/clock.js';

/** An event stream that opens while the application closes is served for this many ms at most. */
const LATE_STREAM = 1000;

const nextTick = (): Promise<void> => new Promise((resolve) => process.nextTick(resolve));

/**
 * An application's closing. The work that was running gets `timeout` ms. The server goes on taking requests until
 * Nest has called every hook, which may be much later, so each of those gets as long from its own start.
 */
export class Shutdown implements WorkWatcher {
  readonly reason = new CancelledError('The application is closing');
  /** The last drain has stopped waiting. */
  isOver = false;
  private readonly begunAt = now();
  private readonly timers = new Map<Work, () => void>();
  private readonly earlier: WeakSet<Work>;
  /** What the drains that are going on wait for. */
  private readonly awaited = new Set<Work>();
  /** An awaited piece has ended in this turn of the event loop. What begins now is taken for its next step. */
  private followsOn = false;
  private readonly wakers = new Set<() => void>();

  constructor(
    private readonly work: RunningWork,
    private readonly timeout: number,
  ) {
    const all = work.all();
    this.earlier = new WeakSet(all);
    work.watcher = this;
    for (const piece of all) this.added(piece);
  }

  /** When a request's time is up. */
  deadlineFor(startedAt: number): number {
    return Math.max(startedAt, this.begunAt) + this.timeout;
  }

  added(piece: Work): void {
    piece.closing?.();
    if (piece.isRequest) {
      const left = this.deadlineFor(piece.startedAt) - now();
      const delay = piece.parting === 'cancel' ? Math.min(left, LATE_STREAM) : left;
      this.timers.set(
        piece,
        after(delay, () => piece.cancel(this.reason)),
      );
    } else if (piece.isCleanUp || (this.followsOn && piece.parting !== 'leave')) this.awaited.add(piece);
  }

  removed(piece: Work): void {
    this.timers.get(piece)?.();
    this.timers.delete(piece);
    this.release(piece);
  }

  /** No drain waits for this piece any longer. */
  release(piece: Work): void {
    if (!this.awaited.delete(piece)) return;
    this.followsOn = true;
    // After the promise jobs that the ending sets off.
    void Promise.resolve()
      .then(nextTick)
      .then(() => {
        this.followsOn = false;
        if (this.awaited.size === 0) for (const wake of this.wakers) wake();
      });
  }

  /**
   * Ends what would never end by itself, and waits for the work that is there, but not for requests that come
   * meanwhile. Only the last drain cancels calls that began after the shutdown did: they may serve a young request.
   */
  async drain(isLast: boolean): Promise<void> {
    const all = this.work.all().map((piece) => ({ piece, parting: piece.parting }));
    for (const { piece, parting } of all)
      if (parting === 'await' && (isLast || !piece.isServed)) this.awaited.add(piece);
    for (const { piece, parting } of all) {
      if (parting === 'cancel' || (parting === 'leave' && isLast && piece.isRequest))
        piece.cancel(this.reason);
    }
    await this.restUntil(this.deadlineFor(this.begunAt));
    for (const piece of [...this.awaited]) {
      if (piece.isRequest) continue;
      if (isLast || this.earlier.has(piece)) piece.cancel(this.reason);
      this.release(piece);
    }
    // Each request has a timer of its own.
    await this.restUntil(
      [...this.awaited].reduce((last, { startedAt }) => Math.max(last, this.deadlineFor(startedAt)), 0),
    );
    this.isOver = isLast;
    if (isLast) for (const piece of this.work.all()) piece.cancel(this.reason);
    // The process may be killed as soon as this resolves, so their failures get the time to be reported.
    if (all.length > 0) await nextTick();
  }

  private restUntil(deadline: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.awaited.size === 0 || deadline <= now()) return resolve();
      const wake = (): void => {
        clear();
        this.wakers.delete(wake);
        resolve();
      };
      const clear = after(deadline - now(), wake);
      this.wakers.add(wake);
    });
  }
}
