import { isRecord, normalKey } from '../../../core/src/index.js';

/** Of keys and messages. Instances of different versions share nothing. */
export const VERSION = 1;

/** Leaves no colon or brace, and works on UTF-16 units so that even half a surrogate pair stays apart. */
function escape(text: string): string {
  return text.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** The names in Redis. The braces keep a breaker's two keys in one slot of a cluster. */
export class Keys {
  constructor(private readonly prefix: string) {}

  /** Channels span a server's databases. This one has no version, so that a mix of versions is noticed. */
  channel(db: number): string {
    return `${this.prefix}:state:changes:${db}`;
  }

  probe(id: string): string {
    return `${this.prefix}:state:v${VERSION}:probe:${id}`;
  }

  breaker(name: string): [order: string, open: string] {
    const base = `${this.prefix}:state:v${VERSION}:breaker:{${escape(name)}}`;
    return [`${base}:order`, `${base}:open`];
  }

  bucket(name: string, key: string | undefined): string {
    return `${this.prefix}:state:v${VERSION}:rate:{${escape(name)}${key === undefined ? '' : `:${escape(key)}`}}`;
  }
}

// `at` and `until` are ms on Redis's clock. A key of null is the circuit of calls that have none.

/** An `open()` or `reset()`. The latest one stands, and voids the openings before it. */
export interface Order {
  readonly type: 'hold' | 'reset';
  readonly at: number;
}

export interface Opening {
  readonly type: 'open';
  readonly at: number;
  readonly key: string | null;
  readonly until: number;
}

export interface Closing {
  readonly type: 'close';
  readonly at: number;
  readonly key: string | null;
}

export type Change = Order | Opening | Closing;

export function encodeMessage(name: string, change: Change): string {
  return JSON.stringify({ v: VERSION, name, ...change });
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export function isKey(key: unknown): key is string | null {
  return key === null || (typeof key === 'string' && normalKey(key) === key);
}

export function isTime(time: unknown): time is number {
  return Number.isSafeInteger(time);
}

/** The message, or words for what came in its place. */
export function decodeMessage(text: string): { name: string; change: Change } | string {
  const junk = 'a message that it cannot read';
  const message = parseJson(text);
  if (!isRecord(message)) return junk;
  const { v, name, type, at, key, until } = message;
  if (typeof v === 'number' && v > VERSION) return 'a message in a newer format';
  if (v !== VERSION || typeof name !== 'string' || !isTime(at)) return junk;
  if (type === 'hold' || type === 'reset') return { name, change: { type, at } };
  if (type === 'close' && isKey(key)) return { name, change: { type, at, key } };
  return type === 'open' && isKey(key) && isTime(until) ? { name, change: { type, at, key, until } } : junk;
}
