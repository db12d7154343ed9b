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
}

/** One method's last result for each key. */
export class LastResults extends OwnState {
  static readonly policy = 'staleOnError';
  /** Least recently used first. */
  private readonly byKey = new Map<string, LastResult>();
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

  /** Another function's keys mean something else. Returns how many results were forgotten. */
  useKeysOf(keyFunction: unknown): number {
    if (keyFunction === this.keyFunction) return 0;
    const { size } = this.byKey;
    this.keyFunction = keyFunction;
    this.byKey.clear();
    return size;
  }
}
