import { callback, refuse, wholeNumber, type Schema } from '../options/schema.js';
import type { Call } from '../pipeline/call.js';
import { MAX_KEYS, normalKey } from './keyed.js';
import { copySetting, type CopySetting } from './result-copy.js';

/** Options of `@Coalesce`, which `@StaleOnError` has too: both give one call the result of another. */
export interface CoalesceOptions {
  /**
   * Says which calls may have each other's result. It gets the call's arguments and `this`, and must name all that
   * the result depends on, the tenant included. For `undefined` the policy leaves the call alone. It has no default.
   */
  key?(this: unknown, ...args: unknown[]): string | number | bigint | undefined;
  /** The most keys that are kept. Default: 1000. */
  maxKeys?: number;
  /**
   * Gives each caller a result of its own, which it may change: `true` for a `structuredClone`, or a function that
   * returns a copy of its argument. Default: `false`, and callers get the same object.
   */
  copy?: boolean | { copy(this: void, result: unknown): unknown }['copy'];
}

export interface ResultKeySettings {
  key: (this: unknown, ...args: unknown[]) => unknown;
  maxKeys: number;
  copy?: CopySetting;
}

export const resultKeySchema: Schema<ResultKeySettings> = {
  key: callback,
  maxKeys: wholeNumber(1),
  copy: copySetting,
};

export function completeResultKey(merged: Partial<ResultKeySettings>, place: string): ResultKeySettings {
  const key = merged.key ?? refuse(`${place}.key`, undefined, "a function of the call's arguments");
  return { ...merged, key, maxKeys: merged.maxKeys ?? MAX_KEYS };
}

/** An entry lasts as long as its instance. */
const ids = new WeakMap<object, number>();
let lastId = 0;

function idOf(instance: unknown): number {
  if (Object(instance) !== instance) return 0;
  let id = ids.get(instance as object);
  if (id === undefined) ids.set(instance as object, (id = ++lastId));
  return id;
}

/**
 * Undefined if the call is to have no other's result. Two instances of a class may be clients of two servers, so
 * each has keys of its own, unless the subject says that they are one provider.
 */
export function resultKeyOf(call: Call, key: ResultKeySettings['key']): string | undefined {
  const { self, pipeline } = call;
  return call.guard('the key function', () => {
    const value = key.apply(self, call.args);
    if (value === undefined) return undefined;
    // As text, all objects would be one key. The value is the user's data, and stays out of the log.
    const isKey = typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
    if (!isKey || Number.isNaN(value)) throw new TypeError('A key must be text or a number');
    const identity = pipeline.subject.instanceFor?.(self);
    const owner = typeof identity === 'string' ? JSON.stringify(identity) : idOf(identity ?? self);
    return `${owner} ${normalKey(String(value))}`;
  });
}
