import { TimeboxConfigError } from '../errors/config-error.js';
import type { Parser } from '../options/schema.js';
import { counter, level, over, type Family } from '../telemetry/family.js';
import type { Log } from '../telemetry/log.js';
import type { StoreFactory, StoreLink, StoreReporter } from './store.js';

export const parseStateStore: Parser<StoreFactory> = (value, place) => {
  if (typeof (value as Partial<StoreFactory> | null)?.createLink === 'function') return value as StoreFactory;
  // Not quoted: a connection given here by mistake may hold a password.
  throw new TimeboxConfigError(`${place} must be a store, such as redisStateStore({ connection })`);
};

/** Leaves `shared: false` out, so that it agrees with settings that do not mention it. */
export function normalShared<S extends { shared?: boolean }>(settings: S): S {
  if (settings.shared === false) delete settings.shared;
  return settings;
}

/** An application's link to its state store, and what the log and the metrics say of it. */
export class Sharing implements StoreReporter {
  readonly link: StoreLink;
  outages = 0;
  ignoredCount = 0;

  constructor(
    store: StoreFactory,
    private readonly log: Log,
  ) {
    this.link = store.createLink(this);
  }

  families(): Family[] {
    const family = over(
      [],
      () => [this],
      () => [],
    );
    return [
      family(
        level('state_store_down', '1 while shared breakers and rate limits go on without their store.'),
        ({ link }) => Number(!link.available),
      ),
      family(
        counter('state_store_outages_total', 'Times that the state store became unavailable.'),
        (it) => it.outages,
      ),
      family(
        counter('state_store_ignored_total', 'Messages and records that could not be read.'),
        (it) => it.ignoredCount,
      ),
    ];
  }

  lost(reason: string): void {
    this.outages++;
    const percent = Number((this.link.localShare * 100).toPrecision(3));
    this.log.warn(
      'state store lost',
      () =>
        `The state store is unavailable (${reason}). Shared breakers go on by themselves, ` +
        `and shared rate limits at ${percent}% of their limit on this instance`,
    );
  }

  regained(): void {
    this.log.warn('state store regained', () => 'The state store is available again');
  }

  ignored(what: string): void {
    this.ignoredCount++;
    this.log.warn(`state store ignored ${what}`, () => `The state store ignored ${what}`);
  }
}
