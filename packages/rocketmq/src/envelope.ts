import { createHash } from 'node:crypto';
import { isRecord } from '../../core/src/index.js';

/** The body of a RocketMQ message. It holds no time: the store says whether an alarm is due. */
export interface Envelope {
  /** The store's prefix. */
  readonly store: string;
  /** The consumer group of the instance that sent it. */
  readonly group: string;
  readonly kind: string;
  readonly message: string;
  /** How often in a row it was passed on by an instance that does not handle it. */
  readonly strays: number;
  /** How often in a row it was put off because its handler was busy. */
  readonly waits: number;
}

const VERSION = 1;

/** A new alarm goes to every group, since any of them may be the one that handles it. */
export const NEW_TAG = 'timebox';

/** An alarm that is sent again goes to one group. Otherwise each step would multiply it by the number of groups. */
export function groupTag(group: string): string {
  return `timebox-${createHash('sha256').update(group).digest('hex').slice(0, 16)}`;
}

/** It depends on the group alone, because the broker loses messages where a group's subscriptions differ. */
export function subscription(group: string): string {
  return `${NEW_TAG}||${groupTag(group)}`;
}

/** JSON escapes lone surrogates, so any text survives UTF-8. */
export function encode(envelope: Envelope): string {
  return JSON.stringify({ ...envelope, v: VERSION });
}

export function decode(body: string): Envelope | undefined {
  let value: unknown;
  try {
    value = JSON.parse(body);
  } catch {
    return undefined;
  }
  if (!isRecord(value) || value.v !== VERSION) return undefined;
  const { store, group, kind, message, strays, waits } = value;
  return isText(store) &&
    isText(group) &&
    isText(kind) &&
    isText(message) &&
    isCount(strays) &&
    isCount(waits)
    ? { store, group, kind, message, strays, waits }
    : undefined;
}

function isText(value: unknown): value is string {
  return typeof value === 'string';
}

function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}
