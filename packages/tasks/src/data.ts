import { types } from 'node:util';
import { quote, refuse, TimeboxConfigError } from '../../core/src/index.js';

const MAX_DEPTH = 64;
const WHOLE = 'JSON, or something that JSON keeps whole';

/** JSON would write `{}` or `null` for these, or throw. */
function isLostInJson(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return typeof value === 'bigint';
  // The tag is how built-in classes, such as Map or URLSearchParams, show themselves.
  return Symbol.toStringTag in value || types.isRegExp(value) || types.isNativeError(value);
}

/** Gives `data` as `JSON.stringify` does, or `''` for none. Refuses what would lose its content on the way. */
export function encodeData(data: unknown, maxBytes: number, place: string): string {
  if (data === undefined) return '';
  const tooLarge = (): TimeboxConfigError =>
    new TimeboxConfigError(`${place} is over maxDataBytes, which is ${maxBytes} bytes of JSON`);
  const ancestors: unknown[] = [];
  const keys: (string | number)[] = [];
  const path = (): string =>
    place +
    keys
      .slice(1)
      .map((key) => `[${quote(key)}]`)
      .join('');
  // A lower bound of the size, which ends the walk of something huge early.
  let bytes = 0;

  function check(this: unknown, key: string, value: unknown): unknown {
    while (ancestors.length > 0 && ancestors.at(-1) !== this) ancestors.pop();
    keys.length = ancestors.length;
    keys.push(Array.isArray(this) ? Number(key) : key);
    if (value !== undefined) bytes += typeof value === 'string' ? value.length + 1 : 1;
    if (bytes > maxBytes) throw tooLarge();
    if (isLostInJson(value)) refuse(path(), value, WHOLE);
    const given: unknown = value === null ? (this as Record<string, unknown>)[key] : undefined;
    if (types.isDate(given)) refuse(path(), given, WHOLE);
    if (typeof value !== 'object' || value === null) return value;
    if (ancestors.includes(value)) throw new TimeboxConfigError(`${path()} must be JSON, but is a cycle`);
    if (ancestors.push(value) > MAX_DEPTH)
      throw new TimeboxConfigError(`${place} is nested more than ${MAX_DEPTH} deep`);
    return value;
  }

  const json = (JSON.stringify(data, check) as string | undefined) ?? refuse(place, data, WHOLE);
  if (Buffer.byteLength(json) > maxBytes) throw tooLarge();
  return json;
}
