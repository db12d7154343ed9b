/** Where a request waits while its client leaves or its limit passes. A guard is outside the limit. */
export type Stage = 'guard' | 'pipe' | 'handler' | 'headers' | 'body' | 'end';
export type Mishap = 'leave' | 'limit';

const AT_ONCE: Stage[] = ['guard', 'pipe', 'handler', 'end'];
const IN_PARTS: Stage[] = [...AT_ONCE, 'headers', 'body'];

/**
 * The stages of each way of answering. A source stream at `headers` has been handed over and has given nothing
 * yet. An Observable at `body` has given a value that is not its last.
 */
const STAGES = {
  value: AT_ONCE,
  observable: [...AT_ONCE, 'body'],
  res: AT_ONCE,
  returnedRes: AT_ONCE,
  writes: IN_PARTS,
  pipeline: IN_PARTS,
  stream: IN_PARTS,
  file: IN_PARTS,
  sse: IN_PARTS,
} satisfies Record<string, Stage[]>;
export type Way = keyof typeof STAGES;

/** `Monitor` leaves the request's limit in force, and `Timeout` replaces it. */
const DECORATORS = ['undecorated', 'Monitor', 'Timeout'] as const;

export interface Plan {
  name: string;
  way: Way;
  stage: Stage;
  decorator: (typeof DECORATORS)[number];
  heeds: boolean;
}

/** What all the requests to one application have in common. */
export interface Setting {
  platform: 'express' | 'fastify';
  ours: boolean;
  mishap: Mishap;
  filter: boolean;
  interceptor: boolean;
}

/** Every combination. Plain Nest has no decorators of ours, and no signal to heed. */
export function plansFor({ ours, mishap }: Setting): Plan[] {
  const plans: Plan[] = [];
  for (const way of Object.keys(STAGES) as Way[])
    for (const stage of STAGES[way])
      for (const decorator of ours ? DECORATORS : (['undecorated'] as const))
        for (const heeds of ours ? [false, true] : [false]) {
          const name = [way, stage, decorator, heeds ? 'heeding' : 'heedless'].join('-');
          if (stage !== 'guard' || mishap === 'leave') plans.push({ name, way, stage, decorator, heeds });
        }
  return plans;
}
