import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import { nonEmptyText } from '../options/schema.js';
import { currentScope, outwardsFrom, scopeIn, storage, type Scope } from './scope.js';

// A series is an outermost call that retries or hedges, with all that runs beneath it. A scope has only the number of
// its series, so a call that asks for no key pays for none.

interface Source {
  last: number;
  secret: Buffer | undefined;
}

const SOURCE = Symbol.for('nestjs-timebox.series.v1');
/** One for the process, even when the package is loaded twice. */
const source = ((globalThis as { [SOURCE]?: Source })[SOURCE] ??= { last: 0, secret: undefined });

/**
 * The ms for which a failed attempt keeps its keys. What it began may still be running, as when one part of a
 * `Promise.all` has failed. But a timer or a socket has the attempt's async context for good, and must not reuse them.
 */
const KEPT_AFTER_FAILURE = 60_000;

export function nextSeries(): number {
  return ++source.last;
}

function currentSeries(): number {
  const scope = scopeIn(storage.getStore());
  if (!scope?.ended) return scope?.series ?? 0;
  return scope.clock.now() < scope.failedAt + KEPT_AFTER_FAILURE ? scope.series : 0;
}

/** By the outermost attempt: the first effects that were named in it, each with the attempts that it was named in. */
const named = new WeakMap<Scope, Set<string>>();
const MAX_NAMED = 1000;

/** A loop that gives all its payments one name would have all but the first dropped by the provider. */
function warnIfNamedTwice(scope: Scope, effect: string): void {
  const scopes = [...outwardsFrom(scope)].filter(({ series }) => series === scope.series);
  const outermost = scopes[scopes.length - 1];
  const entry = `${scopes.map(({ number }) => number).join()} ${effect}`;
  const entries = named.get(outermost) ?? new Set();
  named.set(outermost, entries);
  if (!entries.has(entry)) return void (entries.size < MAX_NAMED && entries.add(entry));
  // A hedge has the number of the attempt that it runs beside.
  if (scope.attemptsAround().some(({ hasRival }) => hasRival)) return;
  scope.host.log.warn(
    `${scope.operation} idempotency key`,
    () =>
      `${scope.operation} gave idempotencyKey() the same effect twice in one attempt of ${outermost.operation}, and got ` +
      'the same key. If these are two side effects, name them apart, as with `charge ${orderId}`. If they are one, keep the key in a variable',
  );
}

/**
 * A key for one side effect, in the shape of a UUID. It is the same for all attempts and hedges of the outermost
 * enclosing call that retries or hedges, and differs for each `effect` and each such call. With no such call it is a
 * new key. Prefer a key from the business, such as an order's id, which also survives a restart or a second click.
 *
 * @param effect - Names the side effect. Two effects in one call need two names.
 *
 * @example
 * ```ts
 * const headers = { 'Idempotency-Key': idempotencyKey(`charge ${orderId}`) };
 * ```
 */
export function idempotencyKey(effect: string): string {
  nonEmptyText(effect, 'idempotencyKey(): effect');
  const series = currentSeries();
  if (series === 0) return randomUUID();
  const scope = currentScope();
  if (scope) warnIfNamedTwice(scope, effect);
  // As UTF-16, since UTF-8 writes all lone surrogates alike.
  const bytes = createHmac('sha256', (source.secret ??= randomBytes(32)))
    .update(`${series} ${effect}`, 'utf16le')
    .digest();
  // Version 4 and its variant, which some APIs check.
  bytes[6] = (bytes[6] & 0x0f) | 0x40;
  bytes[8] = (bytes[8] & 0x3f) | 0x80;
  return bytes.toString('hex', 0, 16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}
