import { after, now } from '../time/clock.js';

/** A call or a request, as a shutdown sees it. */
export interface Work {
  /** Its place among the running work; -1 before and after. */
  index: number;
  /** It is only waiting, or would never end by itself, so a shutdown gives it no time. */
  readonly waiting: boolean;
  cancel(reason: unknown): void;
}

/** The work that has begun and not ended. Each piece knows its index, so adding and removing hash nothing. */
export class RunningWork {
  private readonly work: Work[] = [];
  private onEmpty: (() => void) | undefined = undefined;

  add(piece: Work): void {
    piece.index = this.work.push(piece) - 1;
  }

  remove(piece: Work): void {
    const last = this.work.pop() as Work;
    if (last !== piece) {
      this.work[piece.index] = last;
      last.index = piece.index;
    }
    piece.index = -1;
    if (this.work.length === 0) this.onEmpty?.();
  }

  /** Cancels what is waiting, gives the rest until `deadline`, and then cancels that too. */
  async drain(deadline: number, reason: unknown): Promise<void> {
    for (const piece of this.work.filter(({ waiting }) => waiting)) piece.cancel(reason);
    // Once more after each pause: the code that awaited the last call may have gone on to make another.
    while (this.work.length > 0 && now() < deadline) {
      await new Promise<void>((resolve) => {
        const clear = after(deadline - now(), resolve);
        this.onEmpty = (): void => {
          clear();
          resolve();
        };
      });
      this.onEmpty = undefined;
      await new Promise((resolve) => process.nextTick(resolve));
    }
    if (this.work.length === 0) return;
    for (const piece of [...this.work]) piece.cancel(reason);
    // The process may be killed as soon as this resolves, so their failures get the time to be reported.
    await new Promise((resolve) => process.nextTick(resolve));
  }
}
