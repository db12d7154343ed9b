import { callback, refuse, wholeNumber, type Schema } from '../options/schema.js';
import type { Call } from '../pipeline/call.js';
import { MAX_KEYS, normalKey } from './keyed.js';

/** Options of `@Coalesce`, which `@StaleOnError` has too: both give one call the result of another. */
export interface CoalesceOptions {
  /**
   * Says which calls may have each other's result. It gets the call's arguments and `this`, and must name all that
   * the result depends on, the tenant included. For `undefined` the policy leaves the call alone. It has no default.
   */
  key?(this: unknown, ...args: unknown[]): string | number | bigint | undefined;
  /** The most keys that are kept. Default: 1000. */
  maxKeys?: number;
}

export interface ResultKeySettings {
  key: (this: unknown, ...args: unknown[]) => unknown;
  maxKeys: number;
}

export const resultKeySchema: Schema<ResultKeySettings> = { key: callback, maxKeys: wholeNumber(1) };

export function completeResultKey(merged: Partial<ResultKeySettings>, place: string): ResultKeySettings {
  const key = merged.key ?? refuse(`${place}.key`, undefined, "a function of the call's arguments");
  return { key, maxKeys: merged.maxKeys ?? MAX_KEYS };
}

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
 * each has keys of its own.
 */
export function resultKeyOf(call: Call, key: ResultKeySettings['key']): string | undefined {
  const { self, pipeline } = call;
  return call.guard('the key function', () => {
    const value = key.apply(self, call.args);
    if (value === undefined) return undefined;
    // As text, all objects would be one key. The value is the user's data, and stays out of the log.
    const isKey = typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint';
    if (!isKey || Number.isNaN(value)) throw new TypeError('A key must be text or a number');
    return `${idOf(pipeline.subject.instanceFor?.(self) ?? self)} ${normalKey(String(value))}`;
  });
}
