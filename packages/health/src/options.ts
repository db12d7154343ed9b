import {
  duration,
  fields,
  nonEmptyText,
  period,
  readBoolean,
  refuse,
  type Duration,
} from '../../core/src/index.js';

/** Options of `TimeboxHealthIndicator.check`. */
export interface CheckOptions {
  /** The time after which the check is `down` and its scope aborts. Default: `'1s'`. */
  timeout?: Duration;
  /**
   * How long a run that has timed out and not ended keeps the next from starting. `Infinity` is until it ends.
   * Default: `'30s'`.
   */
  abandonAfter?: Duration;
}

/** Options of `TimeboxHealthIndicator.probe`. */
export interface ProbeOptions extends CheckOptions {
  /** The pause between one result and the next run. Default: `'10s'`. */
  interval?: Duration;
}

/** Options of `TimeboxHealthIndicator.breakers`. */
export interface BreakerHealthOptions {
  /** The breakers that fail health while they are open: these names, or `true` for all. Default: none. */
  downWhenOpen?: boolean | readonly string[];
}

export interface CheckSettings {
  timeout: number;
  abandonAfter: number;
}

const CHECK_DEFAULTS: CheckSettings = { timeout: 1000, abandonAfter: 30_000 };
const checkSchema = { timeout: period, abandonAfter: duration };
const parseCheck = fields<CheckSettings>(checkSchema);
const parseProbe = fields<CheckSettings & { interval: number }>({ ...checkSchema, interval: period });

export function parseCheckOptions(options: unknown, place: string): CheckSettings {
  return { ...CHECK_DEFAULTS, ...parseCheck(options, place) };
}

export function parseProbeOptions(options: unknown, place: string): CheckSettings & { interval: number } {
  return { ...CHECK_DEFAULTS, interval: 10_000, ...parseProbe(options, place) };
}

export const parseBreakerOptions = fields<{ downWhenOpen: boolean | string[] }>({
  downWhenOpen(value, place) {
    const isAll = readBoolean(value);
    if (typeof isAll === 'boolean') return isAll;
    return Array.isArray(value)
      ? value.map((name, index) => nonEmptyText(name, `${place}[${index}]`))
      : refuse(place, value, "true, false or a list of breakers' names");
  },
});
