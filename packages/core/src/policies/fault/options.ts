import { period, type Duration } from '../../options/duration.js';
import { callback, fields, oneOf, rate, refuse } from '../../options/schema.js';

/** Options of `TimeboxService.injectFault`. Give one of `latency`, `error` and `hang`. */
export interface FaultOptions {
  /** The share of attempts that meet the fault, from 0 to 1. Default: 1. */
  rate?: number;
  /** The attempt waits this long, and then runs the method. */
  latency?: Duration;
  /** The attempt fails with this, or with what this function returns, and does not run the method. */
  error?: Error | (() => unknown);
  /** The attempt waits until it is aborted, or the fault ends. */
  hang?: true;
  /** Picks the calls that may meet it. It gets their arguments. Default: all. */
  when?(this: void, ...args: unknown[]): boolean;
  /** How long it lasts, at most an hour. Default: `'5m'`. */
  for?: Duration;
}

export type FaultEffect = 'latency' | 'error' | 'hang';

export interface FaultSettings extends Pick<FaultOptions, 'error' | 'hang' | 'when'> {
  effect: FaultEffect;
  rate: number;
  latency?: number;
  for: number;
}

const HOUR = 3_600_000;
const EFFECTS: readonly FaultEffect[] = ['latency', 'error', 'hang'];

const parseFields = fields<Omit<FaultSettings, 'effect'>>({
  rate,
  latency: period,
  error: (value, place) =>
    Object(value) === value
      ? (value as Error)
      : refuse(place, value, 'an error, or a function that makes one'),
  hang: oneOf(true),
  when: callback,
  for: (value, place) =>
    period(value, place) <= HOUR ? period(value, place) : refuse(place, value, 'at most an hour'),
});

export function parseFault(options: unknown, place: string): FaultSettings {
  const given = parseFields(options, place);
  const effects = EFFECTS.filter((effect) => effect in given);
  if (effects.length !== 1)
    refuse(`${place}: options`, options, 'given exactly one of latency, error and hang');
  return { rate: 1, for: 300_000, ...given, effect: effects[0] };
}
