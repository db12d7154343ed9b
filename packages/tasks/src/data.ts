import { quote, refuse, TimeboxConfigError } from '../../core/src/index.js';

const MAX_DEPTH = 64;
const JSON_VALUE = 'JSON (null, a boolean, a finite number, text, an array or a plain object)';

/** Gives `data` as JSON, or `''` for none. Refuses whatever the handler would not get back as it was given. */
export function encodeData(data: unknown, maxBytes: number, place: string): string {
  if (data === undefined) return '';
  const tooLarge = (): TimeboxConfigError =>
    new TimeboxConfigError(`${place} is over maxDataBytes, which is ${maxBytes} bytes of JSON`);
  const ancestors: object[] = [];
  // A lower bound of the size, which ends the walk of something huge early.
  let bytes = 0;

  function check(value: unknown, path: () => string): void {
    bytes += typeof value === 'string' ? value.length + 1 : 1;
    if (bytes > maxBytes) throw tooLarge();
    if (value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value))
      return;
    if (!isContainer(value)) refuse(path(), value, JSON_VALUE);
    if (ancestors.includes(value)) throw new TimeboxConfigError(`${path()} must be JSON, but is a cycle`);
    if (ancestors.push(value) > MAX_DEPTH)
      throw new TimeboxConfigError(`${place} is nested more than ${MAX_DEPTH} deep`);
    for (const [key, item] of Array.isArray(value) ? value.entries() : Object.entries(value))
      check(item, () => `${path()}[${quote(key)}]`);
    ancestors.pop();
  }

  check(data, () => place);
  const json = JSON.stringify(data);
  if (Buffer.byteLength(json) > maxBytes) throw tooLarge();
  return json;
}

function isContainer(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  if (typeof (value as { toJSON?: unknown }).toJSON === 'function') return false;
  const isEnumerable = (key: symbol): boolean => Object.prototype.propertyIsEnumerable.call(value, key);
  if (Object.getOwnPropertySymbols(value).some(isEnumerable)) return false;
  // Holes are left to the walk, which names them.
  if (Array.isArray(value)) return Object.keys(value).length <= value.length;
  // Not compared with Object.prototype, of which each realm has its own.
  const prototype = Object.getPrototypeOf(value) as object | null;
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}
