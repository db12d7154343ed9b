// Stands between the service and its pool and fetch. It holds each attempt where the plan says, and notes what happened.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { remainingTime } from 'nestjs-timebox';
import type { Client, Pool, PoolClient } from 'pg';
import type { Hold, Stage } from './plan.js';

export interface Attempt {
  readonly id: number;
  readonly hold: Hold | undefined;
  /** What the abort found it doing, such as `during charge` or `before commit`. */
  cut?: string;
  isMailCut?: boolean;
  hasCommitted?: boolean;
}

export const attempts = new AsyncLocalStorage<Attempt>();

const STATEMENTS: [RegExp, Stage, string?][] = [
  // It has the lock by the time it hangs.
  [/advisory_lock/, 'lock', ', pg_sleep(60)'],
  [/^begin/, 'begin'],
  [/'reserved'/, 'reserve', ' returning pg_sleep(60)'],
  [/'paid'/, 'record', ' returning pg_sleep(60)'],
  [/^commit/, 'commit'],
  [/advisory_unlock/, 'unlock', ' from pg_sleep(60)'],
];

// Not by the signal: a method that has read it counts as told of the abort.
const isOver = () => remainingTime() === 0;

async function untilLeft(ms: number) {
  while (remainingTime() > ms) await delay(Math.min(5, remainingTime() - ms));
}

function cue({ id, hold }: Attempt) {
  if (hold && 'clientLeaves' in hold && hold.clientLeaves) process.send?.({ leave: id });
}

async function perform<T>(stage: Stage, work: (isHeld: boolean) => Promise<T>): Promise<T> {
  const attempt = attempts.getStore()!;
  const { hold } = attempt;
  const isMine = !attempt.cut && hold?.stage === stage;
  if (isMine && hold.kind === 'late') await untilLeft(hold.left);
  if (isMine && hold.kind === 'before') {
    cue(attempt);
    await untilLeft(0);
    await delay(hold.lag);
  }
  if (isOver()) attempt.cut ??= `before ${stage}`;
  // A mail is cut only while its method runs.
  const heldAt = hold?.stage === 'mail' ? 'unlock' : hold?.stage;
  const isHeld = !attempt.cut && hold?.kind === 'during' && heldAt === stage;
  if (isHeld) cue(attempt);
  try {
    return await work(isHeld);
  } finally {
    if (isOver()) attempt.cut ??= `during ${stage}`;
  }
}

function query(client: PoolClient, text: string, values?: unknown[]) {
  const [, stage, hang] = STATEMENTS.find(([form]) => form.test(text)) ?? [];
  if (!stage) return client.query(text, values);
  return perform(stage, async (isHeld) => {
    const { stream } = (client as unknown as Client).connection;
    // BEGIN and COMMIT cannot be made to sleep, so their answers are kept waiting.
    if (isHeld && !hang) {
      stream.pause();
      void untilLeft(0)
        .then(() => delay(5))
        .then(() => stream.resume());
    }
    const result = await client.query(isHeld && hang ? text + hang : text, values);
    if (result.command === 'COMMIT') attempts.getStore()!.hasCommitted = true;
    return result;
  });
}

/** `exhausted` is a pool that never has a free connection. */
export function stagedPool(pool: Pool, exhausted: Pool) {
  return {
    query: (text: string, values: unknown[]) => pool.query(text, values),
    async connect() {
      const client = await perform('connect', (isHeld) => (isHeld ? exhausted : pool).connect());
      return {
        query: (text: string, values?: unknown[]) => query(client, text, values),
        release: () => client.release(),
      };
    },
  };
}

export async function stagedFetch(url: string, init: RequestInit): Promise<Response> {
  const send = (isHeld: boolean) => fetch(isHeld ? `${url}?hold` : url, init);
  if (url.includes('/charges/')) return perform('charge', send);
  const attempt = attempts.getStore()!;
  try {
    return await send(attempt.hold?.stage === 'mail');
  } catch (error) {
    attempt.isMailCut = true;
    throw error;
  }
}
