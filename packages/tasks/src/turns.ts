import { after, now } from '../../core/src/index.js';
import { pause } from './pause.js';

/** The most ms for which one run makes a run of the other sort wait. A slow handler must not stop the instance. */
const LONGEST_EXCLUSION = 30_000;
/** The most ms for which one interrupted task makes the next one wait. Its handler may have no time limit. */
const LONGEST_LONE_RUN = 3_600_000;
/** The ms for which an interrupted task waits behind others like it. Then it is left to any instance that is free. */
export const PATIENCE = 1000;

/** The right to run a handler. */
export interface Turn {
  readonly isAlone: boolean;
  /** It may be called more than once. */
  readonly end: () => void;
}

/**
 * Decides which runs of handlers may share an instance, over all kinds. When a process dies, nothing tells which of
 * its runs was the cause. So a task that was interrupted runs alone, and the next death counts against it only.
 *
 * Each waiter holds one of its kind's `concurrency` places, which bounds both queues.
 */
export class Turns {
  /** The shared turns that a lone run would wait for. */
  private sharing = 0;
  private onNoneSharing: (() => void) | undefined;
  /** Defined while a lone run, or its wait to begin, keeps the others out. */
  private heldBack: { since: number; admit: (turn: Turn) => void }[] | undefined;
  private isLoneTurnTaken = false;
  private readonly waitingToBeAlone = new Set<(isNext: boolean) => void>();

  /** Nobody waits once `closing` aborts. The caller must then begin no run, even if it is given a turn. */
  constructor(private readonly closing: AbortSignal) {
    closing.addEventListener('abort', () => {
      this.onNoneSharing?.();
      this.admitHeldBack();
      for (const answer of this.waitingToBeAlone) answer(false);
    });
  }

  /** Undefined if it would have to wait. */
  tryShared(): Turn | undefined {
    return this.heldBack ? undefined : this.beginShared();
  }

  shared(): Promise<Turn> {
    return new Promise((admit) => {
      if (this.heldBack) this.heldBack.push({ since: now(), admit });
      else admit(this.beginShared());
    });
  }

  /** Undefined if other interrupted tasks were ahead for all of `PATIENCE`, or the application is closing. */
  async alone(): Promise<Turn | undefined> {
    if (!(await this.takeLoneTurn()) || this.closing.aborted) return undefined;
    // New runs wait from now on, or a busy instance would never be empty.
    this.heldBack = [];
    if (this.sharing > 0) await new Promise<void>((resolve) => (this.onNoneSharing = resolve));

    let restUntil = 0;
    const letOthersIn = onceWithin(LONGEST_EXCLUSION, () => {
      // The others get as long as they have waited, so that many interrupted tasks cannot starve them.
      const waited = now() - (this.heldBack?.[0]?.since ?? now());
      restUntil = now() + waited;
      this.admitHeldBack();
    });
    const end = onceWithin(LONGEST_LONE_RUN, () => {
      letOthersIn();
      void pause(restUntil - now(), this.closing).then(() => this.passLoneTurn());
    });
    return { isAlone: true, end };
  }

  private beginShared(): Turn {
    this.sharing++;
    const end = onceWithin(LONGEST_EXCLUSION, () => {
      if (--this.sharing === 0) this.onNoneSharing?.();
    });
    return { isAlone: false, end };
  }

  private admitHeldBack(): void {
    for (const { admit } of this.heldBack ?? []) admit(this.beginShared());
    this.heldBack = undefined;
  }

  private takeLoneTurn(): Promise<boolean> {
    if (this.closing.aborted) return Promise.resolve(false);
    if (!this.isLoneTurnTaken) return Promise.resolve((this.isLoneTurnTaken = true));
    return new Promise((resolve) => {
      const answer = (isNext: boolean): void => {
        clear();
        this.waitingToBeAlone.delete(answer);
        resolve(isNext);
      };
      const clear = after(PATIENCE, () => answer(false));
      this.waitingToBeAlone.add(answer);
    });
  }

  private passLoneTurn(): void {
    const next = this.waitingToBeAlone.values().next();
    if (next.done) this.isLoneTurnTaken = false;
    else next.value(true);
  }
}

/** Runs `action` once: when the returned function is first called, or after `ms` if that is sooner. */
function onceWithin(ms: number, action: () => void): () => void {
  let isDone = false;
  const run = (): void => {
    if (isDone) return;
    isDone = true;
    clear();
    action();
  };
  const clear = after(ms, run);
  return run;
}
