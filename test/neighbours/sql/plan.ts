import { randomFrom } from '../support/random.js';

export const ACCOUNTS = 24;
/** In seconds. */
export const LONG_READ = 0.05;

/** A limit, as a share of the time that such work has been taking. So it lands alike on a busy machine. */
export type Share = number | undefined;

export interface Plan {
  readonly id: number;
  readonly from: number;
  readonly to: number;
  readonly amount: number;
  readonly limit: Share;
  /** It dawdles until its limit is about to pass, or few limits would land in a COMMIT. */
  readonly commitsLate: boolean;
  /** A second payment, in a nested transaction between the debit and the credit. */
  readonly tip: { readonly amount: number; readonly limit: Share; readonly isDeclined: boolean };
  /** A slow read that the transfer can do without. */
  readonly read?: { readonly at: (typeof READS)[number]; readonly limit: Share; readonly seconds: number };
}

export const READS = [
  'before the tip',
  'before the credit',
  'before the commit',
  'under a savepoint',
] as const;

/** Endless transfers, of which a quarter have no limit anywhere. */
export function* plans(seed: number): Generator<Plan, never> {
  const random = randomFrom(seed);
  const below = (count: number) => Math.floor(random() * count);
  for (let id = 1; ; id++) {
    const hasLimits = random() >= 0.25;
    const commitsLate = hasLimits && random() < 0.12;
    const share = (chance: number): Share =>
      hasLimits && !commitsLate && random() < chance ? random() * 1.3 : undefined;
    const from = below(ACCOUNTS);
    const readLimit = share(0.9);
    // A short read mostly ends before the cancel request arrives, and a long one is cancelled.
    const seconds = readLimit !== undefined && random() < 0.7 ? LONG_READ : 0.003;
    yield {
      id,
      from,
      to: (from + 1 + below(ACCOUNTS - 1)) % ACCOUNTS,
      amount: 1 + below(1000),
      limit: commitsLate ? 1.2 : share(0.5),
      commitsLate,
      tip: { amount: 1 + below(100), limit: share(0.35), isDeclined: random() < 0.15 },
      ...(random() < 0.8 && { read: { at: READS[below(READS.length)], limit: readLimit, seconds } }),
    };
  }
}
