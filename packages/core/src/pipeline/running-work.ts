/** What a shutdown does about a piece of work: ends it now, waits for it, or leaves it to whoever owns it. */
export type Parting = 'cancel' | 'await' | 'leave';

/** A call, a request or a clean-up, as a shutdown sees it. */
export interface Work {
  /** Its place among the running work; -1 before and after. */
  index: number;
  readonly startedAt: number;
  readonly isRequest: boolean;
  readonly parting: Parting;
  /** It follows an abort, so a shutdown waits for it even if it begins later. */
  readonly isCleanUp?: boolean;
  /** Its server waits for it as it closes, so the steps before that need not. */
  readonly isServed?: boolean;
  /** Hears, once, that the application is closing. */
  closing?(): void;
  cancel(reason: unknown): void;
}

/** Hears of the work that comes and goes while the application closes. */
export interface WorkWatcher {
  added(piece: Work): void;
  removed(piece: Work): void;
}

/** The work that has begun and not ended. Each piece knows its index, so adding and removing hash nothing. */
export class RunningWork {
  watcher: WorkWatcher | undefined = undefined;
  private readonly work: Work[] = [];

  all(): Work[] {
    return [...this.work];
  }

  add(piece: Work): void {
    piece.index = this.work.push(piece) - 1;
    this.watcher?.added(piece);
  }

  remove(piece: Work): void {
    const last = this.work.pop() as Work;
    if (last !== piece) {
      this.work[piece.index] = last;
      last.index = piece.index;
    }
    piece.index = -1;
    this.watcher?.removed(piece);
  }
}
