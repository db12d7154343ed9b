import { setTimeout as delay } from 'node:timers/promises';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import { type Client, trace, type Transaction } from './client.js';
import type { Plan, Share } from './plan.js';

type Stage = 'transfer' | 'tip' | 'read';

export interface Outcome {
  readonly plan: Plan;
  readonly statements: string[];
  /** The limits that passed, each with the place where it did. All but that of `transfer` were caught. */
  readonly timeouts: { stage: Stage; place: string }[];
  tip?: 'paid' | 'declined';
  error?: unknown;
}

class Declined extends Error {}

/** Libraries wrap the driver's error. */
function isTimeout(error: unknown): boolean {
  return error instanceof TimeoutError || (error instanceof Error && isTimeout(error.cause));
}

function placeAfter(statements: string[]): string {
  const last = statements.findLast((text) => !/^rollback|version/i.test(text));
  if (last === undefined) return 'the wait';
  const word = /^\w*/.exec(last)![0].toUpperCase().replace('START', 'BEGIN');
  return ['BEGIN', 'SAVEPOINT', 'RELEASE', 'COMMIT'].includes(word) ? word : 'a query';
}

/** The last stretch is a spin, since a timer would often wake it after the limit's own. */
async function dawdleUntil(moment: number): Promise<void> {
  const early = moment - performance.now() - 4;
  if (early > 0) await delay(early);
  while (performance.now() < moment);
}

/** Makes transfers as an application would. */
export class Teller {
  /** All work under a limit, which may run on after its caller has gone. */
  readonly started: Promise<unknown>[] = [];
  /** The ms that each stage takes without a limit, as a moving average. */
  private readonly usual: Record<Stage, number> = { transfer: 30, tip: 5, read: 5 };

  constructor(
    private readonly client: Client,
    private readonly slowRead: (seconds: number) => string,
  ) {}

  async transfer(plan: Plan): Promise<Outcome> {
    const outcome: Outcome = { plan, statements: [], timeouts: [] };
    const transact = (deadline?: number) =>
      this.client.transaction(async (tx) => {
        await this.move(tx, outcome);
        if (plan.commitsLate && deadline) await dawdleUntil(deadline - 0.2);
      });
    try {
      await trace.run(outcome.statements, () => this.limited('transfer', plan.limit, outcome, transact));
    } catch (error) {
      outcome.error = error;
    }
    return outcome;
  }

  private async move(tx: Transaction, outcome: Outcome): Promise<void> {
    const { id, from, to, amount, read } = outcome.plan;
    const readIn = (where: Transaction) =>
      this.limited('read', read?.limit, outcome, () => where.query(this.slowRead(read!.seconds)));
    const goOn = (error: unknown) => {
      if (!isTimeout(error)) throw error;
    };

    // In order, so that no two transfers deadlock.
    for (const account of [Math.min(from, to), Math.max(from, to)])
      await tx.query(`SELECT id FROM accounts WHERE id = ${account} FOR UPDATE`);
    await tx.query(`UPDATE accounts SET balance = balance - ${amount} WHERE id = ${from}`);
    if (read?.at === 'before the tip') await readIn(tx).catch(goOn);
    await this.tip(tx, outcome);
    if (read?.at === 'under a savepoint') await tx.nested(readIn).catch(goOn);
    if (read?.at === 'before the credit') await readIn(tx).catch(goOn);
    await tx.query(`UPDATE accounts SET balance = balance + ${amount} WHERE id = ${to}`);
    await tx.query(`INSERT INTO transfers VALUES (${id}, 'main', ${from}, ${to}, ${amount})`);
    if (read?.at === 'before the commit') await readIn(tx).catch(goOn);
  }

  private async tip(outer: Transaction, outcome: Outcome): Promise<void> {
    const { id, from, to, tip } = outcome.plan;
    const pay = async (tx: Transaction) => {
      await tx.query(`UPDATE accounts SET balance = balance - ${tip.amount} WHERE id = ${from}`);
      // A limit that passes here finds no statement to cancel.
      await delay(1);
      if (tip.isDeclined) throw new Declined();
      await tx.query(`UPDATE accounts SET balance = balance + ${tip.amount} WHERE id = ${to}`);
      await tx.query(`INSERT INTO transfers VALUES (${id}, 'tip', ${from}, ${to}, ${tip.amount})`);
    };
    try {
      await this.limited('tip', tip.limit, outcome, () => outer.nested(pay));
      outcome.tip = 'paid';
    } catch (error) {
      if (error instanceof Declined) outcome.tip = 'declined';
      // A transfer can do without its tip, but only a timeout is an excuse for the failure.
      else if (outcome.timeouts.length === 0) throw error;
    }
  }

  private async limited(
    stage: Stage,
    share: Share,
    outcome: Outcome,
    work: (deadline?: number) => Promise<unknown>,
  ) {
    if (share === undefined) {
      const start = performance.now();
      await work();
      this.usual[stage] += (performance.now() - start - this.usual[stage]) / 5;
      return;
    }
    const limit = Math.max(1, Math.round(share * this.usual[stage]));
    const deadline = performance.now() + limit;
    try {
      await withTimeout(limit, () => {
        // Some libraries run a query each time it is awaited.
        const running = (async () => work(deadline))();
        this.started.push(running.catch(() => undefined));
        return running;
      });
    } catch (error) {
      if (error instanceof TimeoutError)
        outcome.timeouts.push({ stage, place: placeAfter(outcome.statements) });
      throw error;
    }
  }
}
