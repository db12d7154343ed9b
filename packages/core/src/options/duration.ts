import ms from 'ms';
import { refuse, type Parser } from './schema.js';

/** Milliseconds, or text such as `'2s'`, `'1.5s'`, `'250'` or `'2 seconds'`. `Infinity` is no limit. */
export type Duration = number | string;

function toMs(value: unknown): number {
  if (typeof value === 'number') return value;
  const text = typeof value === 'string' ? value.trim() : '';
  if (text === '') return NaN;
  if (text.toLowerCase() === 'infinity') return Infinity;
  const parsed = ms(text as ms.StringValue) as number | undefined;
  // '1.1s' is 1100.0000000000002 in floating point.
  return parsed === undefined ? NaN : Math.round(parsed * 1e6) / 1e6;
}

function durationWhere(test: (ms: number) => boolean, expected: string): Parser<number> {
  return (value, place) => {
    const parsed = toMs(value);
    return test(parsed) ? parsed : refuse(place, value, `${expected}, such as 250 or '2s'`);
  };
}

/** Zero or more, up to `Infinity`. */
export const duration = durationWhere((value) => value >= 0, 'a duration');

/** Zero or more, and it ends. */
export const finiteDuration = durationWhere((value) => value >= 0 && value < Infinity, 'a finite duration');

/** A time limit: above zero, up to `Infinity`. */
export const timeLimit = durationWhere((value) => value > 0, 'a duration above zero');

/** Above zero, and it ends. */
export const period = durationWhere((value) => value > 0 && value < Infinity, 'a finite duration above zero');
