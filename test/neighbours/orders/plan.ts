import { randomFrom } from '../support/random.js';

export const MAX_ATTEMPTS = 3;

/** What an attempt does, in order. The mail runs beside the unlock. */
export const STAGES = [
  'connect',
  'lock',
  'begin',
  'reserve',
  'charge',
  'record',
  'commit',
  'mail',
  'unlock',
] as const;

export type Stage = (typeof STAGES)[number];

export type Hold =
  /** The stage lasts until the abort. */
  | { readonly kind: 'during'; readonly stage: Stage; readonly clientLeaves: boolean }
  /** The attempt has nothing in flight at the abort, and comes to the stage `lag` ms later. */
  | { readonly kind: 'before'; readonly stage: Stage; readonly clientLeaves: boolean; readonly lag: number }
  /** It comes to the stage with `left` ms to go, so the limit lands wherever it may. */
  | { readonly kind: 'late'; readonly stage: Stage; readonly left: number };

export interface Plan {
  readonly id: number;
  readonly key: 'business' | 'generated';
  /** For the first attempts. */
  readonly holds: readonly Hold[];
  /** The ms after which the client leaves, whatever the service is doing. */
  readonly patience?: number;
}

/** About a fifth of them meet trouble. */
export function plans(seed: number, count: number): Plan[] {
  const random = randomFrom(seed);
  const pick = <T>(choices: readonly T[]) => choices[Math.floor(random() * choices.length)];
  const awaited = STAGES.filter((stage) => stage !== 'mail');
  const hold = (): Hold => {
    const kind = pick(['during', 'during', 'during', 'before', 'late'] as const);
    const clientLeaves = random() < 0.4;
    if (kind === 'during') return { kind, stage: pick(STAGES), clientLeaves };
    if (kind === 'late') return { kind, stage: pick(awaited), left: random() * 15 };
    return { kind, stage: pick(awaited), clientLeaves, lag: random() * 30 };
  };
  return Array.from({ length: count }, (_, index) => ({
    id: index + 1,
    key: pick(['business', 'generated'] as const),
    holds: Array.from({ length: random() < 0.16 ? pick([1, 1, 2, MAX_ATTEMPTS]) : 0 }, hold),
    ...(random() < 0.04 && { patience: random() * 60 }),
  }));
}
