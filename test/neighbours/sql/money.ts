import assert from 'node:assert/strict';
import type { TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { inspect } from 'node:util';
import { type Client, POOL_SIZE } from './client.js';
import { ACCOUNTS, LONG_READ, plans, READS } from './plan.js';
import { type Outcome, Teller } from './transfer.js';

/**
 * `SEED=7 SCALE=20` tries other transfers, and twenty times as many. A seed fixes the transfers and their limits,
 * but not how they interleave.
 */
const SEED = Number(process.env.SEED ?? 1);
const SCALE = Number(process.env.SCALE ?? 1);
const TRANSFERS = 150 * SCALE;
/** The ms after which a busy machine may stop short of that number. */
const BUDGET = 2500 * SCALE;
/** A run goes on past its number, up to this many more, until it has seen all of `REQUIRED`. */
const SPARE_TRANSFERS = 3000;
const CALLERS = POOL_SIZE + 2;
const OPENING_BALANCE = 1_000_000;
/** The ms after which something is taken to hang. */
const PATIENCE = 20_000;

const REQUIRED = [
  'resolved',
  'resolved with no limit',
  'resolved after a caught timeout',
  'transfer timed out in the wait',
  'transfer timed out in BEGIN',
  'transfer timed out in a query',
  'transfer timed out in COMMIT',
  'tip timed out in SAVEPOINT',
  'tip timed out in a query',
  ...READS.map((at) => `long read timed out ${at}`),
];

/** The server, over a connection that the client under test has no part in. */
export interface Bank {
  rows(text: string): Promise<Record<string, unknown>[]>;
  readonly slowRead: (seconds: number) => string;
  /** Has a row for each transaction that is open. */
  readonly openTransactions: string;
}

export async function openAccounts(bank: Bank): Promise<void> {
  const accounts = Array.from({ length: ACCOUNTS }, (_, id) => `(${id}, ${OPENING_BALANCE})`);
  await bank.rows('DROP TABLE IF EXISTS accounts, transfers');
  await bank.rows('CREATE TABLE accounts (id int PRIMARY KEY, balance int NOT NULL)');
  await bank.rows(
    'CREATE TABLE transfers (id int, part varchar(4), payer int, payee int, amount int, PRIMARY KEY (id, part))',
  );
  await bank.rows(`INSERT INTO accounts VALUES ${accounts.join(', ')}`);
}

/** The money that has come from nowhere. It is negative if some has vanished. */
export async function surplus(bank: Bank): Promise<number> {
  const [{ total }] = await bank.rows('SELECT sum(balance) AS total FROM accounts');
  return Number(total) - ACCOUNTS * OPENING_BALANCE;
}

async function inTime<T>(what: string, work: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const hang = new Promise<never>((_resolve, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} hangs`)), PATIENCE);
  });
  return Promise.race([work, hang]).finally(() => clearTimeout(timer));
}

async function eventually(complaint: string, holds: () => boolean | Promise<boolean>): Promise<void> {
  // InnoDB refreshes its list of transactions only after 100 ms without a read.
  for (const end = performance.now() + PATIENCE; !(await holds()); await delay(120))
    assert.ok(performance.now() < end, complaint);
}

function eventsOf({ plan, timeouts, error }: Outcome): string[] {
  const events = timeouts.map(({ stage, place }) => `${stage} timed out in ${place}`);
  // A limit on the whole would hide what the caught timeout leads to.
  if (plan.read?.seconds === LONG_READ && timeouts.length === 1 && timeouts[0].stage === 'read')
    events.push(`long read timed out ${plan.read.at}`);
  if (error) return [...events, 'rejected'];
  if (timeouts.length > 0) events.push('resolved after a caught timeout');
  if ([plan.limit, plan.tip.limit, plan.read?.limit].every((limit) => limit === undefined))
    events.push('resolved with no limit');
  return [...events, 'resolved'];
}

async function runTransfers(client: Client, bank: Bank) {
  const teller = new Teller(client, bank.slowRead);
  const source = plans(SEED);
  const outcomes: Outcome[] = [];
  const counts: Record<string, number> = {};
  const end = performance.now() + BUDGET;
  const isEnough = () =>
    REQUIRED.every((event) => counts[event])
      ? outcomes.length >= TRANSFERS || performance.now() > end
      : outcomes.length >= TRANSFERS + SPARE_TRANSFERS;
  const call = async () => {
    while (!isEnough()) {
      const plan = source.next().value;
      const outcome = await inTime(`Transfer ${plan.id}`, teller.transfer(plan));
      outcomes.push(outcome);
      for (const event of eventsOf(outcome)) counts[event] = (counts[event] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, call));
  // Work that was left behind may start more.
  while (teller.started.length > 0)
    await inTime('Work that timed out', Promise.all(teller.started.splice(0)));
  return { outcomes, counts };
}

async function checkPool(client: Client, bank: Bank): Promise<void> {
  await eventually('A connection has not come back to the pool', () => client.busy() === 0);
  await eventually(
    'A transaction is still open',
    async () => (await bank.rows(bank.openTransactions)).length === 0,
  );
  let holders = 0;
  const hold = () =>
    client.transaction(async (tx) => {
      await tx.query('SELECT 1');
      holders++;
      await eventually('The pool has shrunk', () => holders === POOL_SIZE);
    });
  await Promise.all(Array.from({ length: POOL_SIZE }, hold));
}

async function checkBooks(bank: Bank, outcomes: Outcome[]): Promise<void> {
  const rows = await bank.rows('SELECT * FROM transfers');
  const booked = new Set(rows.map(({ id, part }) => `${Number(id)} ${String(part)}`));
  for (const outcome of outcomes) {
    const { plan, timeouts, tip, error } = outcome;
    const check = (holds: boolean, complaint: string) =>
      holds || assert.fail(`${complaint}: ${inspect(outcome)}`);
    const [hasMain, hasTip] = [booked.has(`${plan.id} main`), booked.has(`${plan.id} tip`)];
    check(!error || timeouts.length > 0, 'A transfer failed though none of its limits passed');
    const isShielded =
      plan.read?.at === 'under a savepoint' && timeouts.every(({ stage }) => stage === 'read');
    check(!error || !isShielded, 'A transfer failed though its savepoint had undone the read that timed out');
    check(hasMain || Boolean(error), 'A transfer resolved but is not in the table');
    // Only a timeout of the whole leaves the caller in doubt.
    const isInDoubt = timeouts.some(({ stage }) => stage === 'transfer');
    check(!hasMain || !error || isInDoubt, 'A transfer failed but is in the table');
    check(hasMain || !hasTip, 'A tip was committed without its transfer');
    if (hasMain && tip) check(hasTip === (tip === 'paid'), `A tip was ${tip}, but the table disagrees`);
  }

  assert.equal(await surplus(bank), 0, 'The sum has changed');
  const expected = Array.from({ length: ACCOUNTS }, () => OPENING_BALANCE);
  for (const { payer, payee, amount } of rows) {
    expected[Number(payer)] -= Number(amount);
    expected[Number(payee)] += Number(amount);
  }
  const balances = (await bank.rows('SELECT balance FROM accounts ORDER BY id')).map(
    ({ balance }) => balance,
  );
  assert.deepEqual(balances, expected, 'The balances disagree with the transfers');
}

/** Runs the scenario, and closes the client. node:test also fails it for an unhandled rejection. */
export async function moveMoney(t: TestContext, client: Client, bank: Bank): Promise<void> {
  t.diagnostic(`SEED=${SEED}`);
  try {
    await openAccounts(bank);
    const { outcomes, counts } = await runTransfers(client, bank);
    const summary = Object.entries(counts).map(([event, count]) => `${event}: ${count}`);
    t.diagnostic(summary.sort().join(', '));
    await checkPool(client, bank);
    await checkBooks(bank, outcomes);
    for (const event of REQUIRED) assert.ok(counts[event], `The run never saw: ${event}`);
  } catch (cause) {
    throw new Error(`Failed with SEED=${SEED}`, { cause });
  } finally {
    // A pool that has lost a connection never ends, which must not hide the complaint.
    await inTime('Closing the client', client.close()).catch((error) => t.diagnostic(String(error)));
  }
}
