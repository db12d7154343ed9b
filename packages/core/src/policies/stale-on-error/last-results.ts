import { OwnState } from '../../state/states.js';

export class StaleCounts {
  answers = 0;
  keys = 0;
}

export interface LastResult {
  readonly value: unknown;
  /** When its call began, and when it ended. */
  readonly askedAt: number;
  readonly at: number;
  /** When it ended, by `Date.now()`. */
  readonly date: number;
}

/** The monotonic clock stands still while the machine sleeps, and the date can be set back. So the greater age counts. */
export function ageOf({ at, date }: LastResult, time: number): number {
  return Math.max(time - at, Date.now() - date);
}

/** One method's last result for each key. */
export class LastResults extends OwnState {
  static readonly policy = 'staleOnError';
  /** How often a key has been erased. A call notes this as it begins. */
  erasures = 0;
  /** Least recently used first, and at most `maxKeys`. */
  private readonly byKey = new Map<string, LastResult>();
  /** The number of each key's last erasure: oldest first, and at most `maxKeys`. */
  private readonly erased = new Map<string, number>();
  /** The last erasure that has dropped out of `erased`. It may have been any key's. */
  private lastForgotten = 0;
  private keyFunction: unknown;

  /** Returns by how many the keys have grown. */
  keep(key: string, result: LastResult, maxKeys: number): number {
    const { byKey } = this;
    const before = byKey.size;
    // A slow call's result is older than that of one which began after it.
    const newer = this.recall(key);
    if (!newer || newer.askedAt <= result.askedAt) byKey.set(key, result);
    while (byKey.size > maxKeys) byKey.delete(byKey.keys().next().value as string);
    return byKey.size - before;
  }

  recall(key: string): LastResult | undefined {
    const result = this.byKey.get(key);
    if (result && this.byKey.delete(key)) this.byKey.set(key, result);
    return result;
  }

  /** Returns how many results were forgotten. */
  erase(key: string, maxKeys: number): number {
    const { erased } = this;
    erased.delete(key);
    erased.set(key, ++this.erasures);
    for (const [oldest, number] of erased) {
      if (erased.size <= maxKeys) break;
      erased.delete(oldest);
      this.lastForgotten = number;
    }
    return this.byKey.delete(key) ? 1 : 0;
  }

  /** Whether the key may have been erased since `erasures` had this value. */
  isErasedSince(key: string, erasures: number): boolean {
    return (this.erased.get(key) ?? this.lastForgotten) > erasures;
  }

  /** Another function's keys mean something else. Returns how many results were forgotten. */
  useKeysOf(keyFunction: unknown): number {
    if (keyFunction === this.keyFunction) return 0;
    const { size } = this.byKey;
    this.keyFunction = keyFunction;
    this.byKey.clear();
    return size;
  }
}
