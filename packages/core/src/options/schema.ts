import { inspect } from 'node:util';
import { TimeboxConfigError } from '../errors/config-error.js';
import { readBoolean, readNumber } from './text.js';

/** Checks one value from the user and returns it in the form the code uses. `place` says where it stood. */
export type Parser<T> = (value: unknown, place: string) => T;

export type Schema<T> = { [K in keyof T]-?: Parser<Exclude<T[K], undefined>> };

export function quote(value: unknown): string {
  return inspect(value, { depth: 1, breakLength: Infinity, maxStringLength: 80, maxArrayLength: 20 });
}

export function refuse(place: string, value: unknown, expected: string, cure?: string): never {
  throw new TimeboxConfigError(
    `${place} must be ${expected}, but is ${quote(value)}${cure ? `. ${cure}` : ''}`,
  );
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** An object with only these options. One that is `undefined` counts as absent. */
export function fields<T>(schema: Schema<T>): Parser<Partial<T>> {
  const parsers = schema as Record<string, Parser<unknown>>;
  return (value, place) => {
    if (!isRecord(value)) refuse(place, value, 'an object of options');
    const parsed: Record<string, unknown> = {};
    for (const [key, given] of Object.entries(value)) {
      const parse = Object.hasOwn(parsers, key) ? parsers[key] : undefined;
      if (!parse) {
        throw new TimeboxConfigError(
          `${place} has the unknown option ${quote(key)} (set to ${quote(given)}); ` +
            `the options are ${Object.keys(parsers).join(', ')}`,
        );
      }
      if (given !== undefined) parsed[key] = parse(given, within(place, key));
    }
    return parsed as Partial<T>;
  };
}

/** The place of an option inside another. A place that ends in `)` is a call such as `forRoot()`. */
export function within(place: string, key: string): string {
  return place.endsWith(')') ? `${place}: ${key}` : `${place}.${key}`;
}

/** An object whose keys the user chooses. */
export function entries<T>(parse: Parser<T>): Parser<Map<string, T>> {
  return (value, place) => {
    if (!isRecord(value)) refuse(place, value, 'an object');
    const parseEntry = ([key, given]: [string, unknown]): [string, T] => [
      nonEmptyText(key, `${place} key`),
      parse(given, `${place}[${quote(key)}]`),
    ];
    return new Map(Object.entries(value).map(parseEntry));
  };
}

/** A number, or one written as plain text. */
export function numberWhere(test: (value: number) => boolean, expected: string): Parser<number> {
  return (value, place) => {
    const number = readNumber(value);
    if (typeof number === 'number' && test(number)) return number;
    const cure = "Write a number as plain digits, such as '1000' or '0.5', with no leading zero or separator";
    refuse(place, value, expected, typeof number === 'string' ? cure : undefined);
  };
}

/** A whole number, or `Infinity` where `unlimited` allows it. */
export function wholeNumber(least: number, unlimited?: 'or Infinity'): Parser<number> {
  return numberWhere(
    (value) =>
      value >= least && (Number.isSafeInteger(value) || (value === Infinity && unlimited !== undefined)),
    `a whole number of at least ${least}`,
  );
}

export function oneOf<const T>(...choices: T[]): Parser<T> {
  return (value, place) => {
    const choice = readBoolean(value) as T;
    return choices.includes(choice)
      ? choice
      : refuse(place, value, `one of ${choices.map(quote).join(', ')}`);
  };
}

export const rate: Parser<number> = numberWhere((value) => value >= 0 && value <= 1, 'a rate from 0 to 1');

export const flag: Parser<boolean> = oneOf(true, false);

export const nonEmptyText: Parser<string> = (value, place) =>
  typeof value === 'string' && value.trim() !== '' ? value : refuse(place, value, 'text that is not empty');

/** Gives the name in lower case. */
export const headerName: Parser<string> = (value, place) =>
  typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value)
    ? value.toLowerCase()
    : refuse(place, value, "a header's name, such as 'x-timeout-ms'");

export function callback<F>(value: unknown, place: string): F {
  return typeof value === 'function' ? (value as F) : refuse(place, value, 'a function');
}

/** Refuses text where `parse` would read it. */
export function notText<T>(parse: Parser<T>, expected: string): Parser<T> {
  return (value, place) =>
    typeof value === 'string' ? refuse(place, value, `${expected}, and not text`) : parse(value, place);
}

export function orFalse<T>(parse: Parser<T>): Parser<T | false> {
  return (value, place) => {
    const given = readBoolean(value);
    return given === false ? false : parse(given, place);
  };
}
