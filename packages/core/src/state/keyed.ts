import { createHash } from 'node:crypto';
import { callback, nonEmptyText, wholeNumber, type Schema } from '../options/schema.js';
import type { Call } from '../pipeline/call.js';

/** Options of the policies that keep state between calls. */
export interface StateOptions {
  /** Shares the state with all others of this name, and labels its metrics. Default: the method's own, as `Class.method`. */
  name?: string;
  /** Gives each host or tenant a state of its own. It gets the call's arguments. Default: one state. */
  key?(this: void, ...args: unknown[]): string;
  /** The most keys that are kept. Idle ones go first. Default: 1000. */
  maxKeys?: number;
}

export type StateSettings = Omit<StateOptions, 'maxKeys'> & { maxKeys: number };

export const MAX_KEYS = 1000;

export const stateSchema: Schema<StateSettings> = {
  name: nonEmptyText,
  key: callback,
  maxKeys: wholeNumber(1),
};

/** Longer keys are hashed, so that their number bounds their memory. */
const LONGEST_KEY = 200;

export function normalKey(key: string): string {
  return key.length > LONGEST_KEY ? createHash('sha256').update(key).digest('base64') : key;
}

/** The key of a call. If the key function fails, that is logged and the call uses the state that has no key. */
export function keyOf(call: Call, key: StateOptions['key']): string | undefined {
  if (!key) return undefined;
  return call.guard('the key function', () => {
    const text = String(key.apply(call.self as undefined, call.args));
    if (text === '[object Object]') throw new TypeError('it returned an object, and must return text');
    return normalKey(text);
  });
}

/** The state of one key. */
export interface Cell {
  /** Forgetting it would change next to nothing. */
  isIdle(time: number): boolean;
  /** Calls hold or wait for something in it, so it cannot be forgotten. */
  readonly busy: boolean;
}

/** How many of the least recently used keys are tried for an idle one. */
const SEARCH = 32;

/** A cell for each key, up to a bound, and one for calls that have no key. */
export class Keyed<C extends Cell> {
  /** Least recently used first. */
  private readonly cells = new Map<string, C>();
  private plain: C | undefined = undefined;

  constructor(private readonly create: (key: string | undefined) => C) {}

  get keys(): number {
    return this.cells.size;
  }

  all(): C[] {
    return this.plain ? [this.plain, ...this.cells.values()] : [...this.cells.values()];
  }

  find(key: string | undefined): C | undefined {
    return key === undefined ? this.plain : this.cells.get(key);
  }

  /** Undefined for a new key when all the others are busy. */
  get(key: string | undefined, maxKeys: number, time: number): C | undefined {
    if (key === undefined) return (this.plain ??= this.create(undefined));
    let cell = this.cells.get(key);
    if (cell) this.cells.delete(key);
    else {
      while (this.cells.size >= maxKeys) if (!this.evict(time)) return undefined;
      cell = this.create(key);
    }
    this.cells.set(key, cell);
    return cell;
  }

  /** Does nothing if the cell has been evicted already, since its key may have another by now. */
  forget(key: string, cell: C): void {
    if (this.cells.get(key) === cell) this.cells.delete(key);
  }

  private evict(time: number): boolean {
    const tried: [string, C][] = [];
    let victim: string | undefined;
    for (const [key, cell] of this.cells) {
      if (cell.isIdle(time)) victim = key;
      if (victim !== undefined || tried.push([key, cell]) === SEARCH) break;
    }
    victim ??= tried.find(([, cell]) => !cell.busy)?.[0];
    // Those that were passed over go to the back, so that the next search tries others.
    for (const [key, cell] of tried) {
      this.cells.delete(key);
      this.cells.set(key, cell);
    }
    return victim !== undefined && this.cells.delete(victim);
  }
}
