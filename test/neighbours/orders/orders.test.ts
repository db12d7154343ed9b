// `SEED=7` gives another plan.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { Agent, request } from 'node:http';
import { after, before, it, type TestContext } from 'node:test';
import pg from 'pg';
import { eventually } from '../../support/eventually.js';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { serveHttp } from '../support/loopback-http.js';
import { MAX_ATTEMPTS, type Plan, plans, STAGES } from './plan.js';
import type { Answers, Settings } from './shop.js';

const SEED = Number(process.env.SEED ?? 1);
/** A few more than the pool has connections. */
const CLIENTS = 32;

/** Takes payments and mails. It charges once for each key, also when its answer never arrives. */
async function startProvider(t: TestContext) {
  const byKey = new Map<unknown, string>();
  const charges = new Map<number, string[]>();
  const url = await serveHttp(t, ({ url = '', headers, socket }, response) => {
    const [, kind, id, hold] = /^\/(\w+)\/(\d+)(\?hold)?$/.exec(url)!;
    const key = headers['idempotency-key'];
    if (kind === 'charges' && !byKey.has(key)) {
      byKey.set(key, randomUUID());
      charges.set(Number(id), [...(charges.get(Number(id)) ?? []), byKey.get(key)!]);
    }
    // Otherwise Node closes an idle socket, which a request may just have taken.
    response.setHeader('Connection', 'keep-alive').on('close', () => socket.setTimeout(0));
    if (!hold) response.end(JSON.stringify({ charge: byKey.get(key) }));
    // Half of those that hang do so in the body.
    else if (Number(id) % 4 < 2) response.write('{');
  });
  return { url, charges };
}

async function startShop(t: TestContext, settings: Settings, onLeave: (id: number) => void) {
  const child = fork(new URL('shop.js', import.meta.url), [JSON.stringify(settings)]);
  const exited = once(child, 'exit');
  t.after(() => (child.kill('SIGKILL'), exited));
  const death = exited.then((how) => assert.fail(`The service's process ended: ${how.join(' ')}`));
  death.catch(() => undefined);
  const whileAlive = <T>(work: Promise<T>) => Promise.race([work, death]);

  const answers = new EventEmitter();
  child.on('message', ({ leave, answer }: { leave?: number; answer?: unknown }) =>
    leave ? onLeave(leave) : answers.emit('answer', answer),
  );
  const nextAnswer = async () => (await whileAlive(once(answers, 'answer')))[0] as unknown;
  const ask = <Q extends keyof Answers>(question: Q) => {
    child.send(question, () => undefined);
    return nextAnswer() as Promise<Awaited<ReturnType<Answers[Q]>>>;
  };
  return { url: (await nextAnswer()) as string, ask, whileAlive };
}

const agent = new Agent({ keepAlive: true });

/** Gives the status of the answer, or says that the client left. */
function order(url: string, plan: Plan, leaving: AbortSignal): Promise<number | 'left'> {
  return new Promise((resolve, reject) => {
    const headers = { 'content-type': 'application/json' };
    request(`${url}/orders`, { method: 'POST', headers, signal: leaving, agent }, (response) =>
      resolve(response.on('error', () => undefined).resume().statusCode!),
    )
      .on('error', (error) => (leaving.aborted ? resolve('left') : reject(error)))
      .end(JSON.stringify(plan));
  });
}

describeWith('postgres', 'initdb')(`an orders service that knows nothing of timeouts, seed ${SEED}`, () => {
  let server: Postgres;
  let db: pg.Client;
  before(async () => {
    server = await startPostgres();
    db = new pg.Client(server.url);
    await db.connect();
    await db.query("create table orders (id int primary key, status text default 'new', charge text)");
  });
  after(async () => {
    agent.destroy();
    await db?.end();
    await server?.stop();
  });

  const count = async (from: string) =>
    (await db.query<{ n: number }>(`select count(*)::int n from ${from}`)).rows[0].n;

  /** Places the orders, checks that nothing is left behind, and gives what became of each. */
  async function run(t: TestContext, size: number, options: Pick<Settings, 'cleanUpTimeout'>) {
    await db.query(`truncate orders; insert into orders select generate_series(1, ${size})`);
    const provider = await startProvider(t);
    const clients = new Map<number, AbortController>();
    const settings = { databaseUrl: server.url, providerUrl: provider.url, ...options };
    const shop = await startShop(t, settings, (id) => clients.get(id)?.abort());

    const all = plans(SEED, size);
    const queue = all.values();
    const answers = new Map<number, number | 'left'>();
    const keepOrdering = async () => {
      for (const plan of queue) {
        const client = new AbortController();
        clients.set(plan.id, client);
        if (plan.patience) setTimeout(() => client.abort(), plan.patience);
        answers.set(plan.id, await order(shop.url, plan, client.signal));
        clients.delete(plan.id);
      }
    };
    await shop.whileAlive(Promise.all(Array.from({ length: CLIENTS }, keepOrdering)));

    await eventually(async () => (await shop.ask('state')).running === 0);
    await eventually(async () => (await shop.ask('state')).busyConnections === 0);
    await eventually(async () => (await count("pg_locks where locktype = 'advisory'")) === 0);
    const unfinished = "pg_stat_activity where state like 'idle in tr%' or wait_event = 'PgSleep'";
    await eventually(async () => (await count(unfinished)) === 0);
    await shop.ask('fillPool');
    assert.deepEqual(await shop.ask('state'), { running: 0, busyConnections: 0, errors: [] });

    const history = new Map(await shop.ask('history'));
    const { rows } = await db.query<{ status: string; charge: string }>('select * from orders order by id');
    return all.map((plan, index) => ({
      ...rows[index],
      id: plan.id,
      key: plan.key,
      answer: answers.get(plan.id),
      attempts: history.get(plan.id) ?? [],
      charges: provider.charges.get(plan.id) ?? [],
    }));
  }

  type Order = Awaited<ReturnType<typeof run>>[number];

  const RULES: Record<string, (order: Order) => boolean> = {
    'is charged once at most': ({ charges }) => charges.length <= 1,
    'is answered as paid or as timed out': ({ answer }) => [201, 504, 'left'].includes(answer!),
    'stays paid if it was answered as paid': ({ answer, status, charge, charges }) =>
      answer !== 201 || (status === 'paid' && charge === charges[0]),
    'is marked failed if its last attempt was cut before it could commit': ({ attempts, status }) =>
      attempts.length === 0 || attempts.at(-1)!.hasCommitted === true || status === 'failed',
    'is paid if its last attempt heard that it had committed': ({ attempts, status }) =>
      !attempts.at(-1)?.hasCommitted || status === 'paid',
  };

  /** The rules that were broken, each with its first few orders. */
  function breaches(orders: Order[]) {
    const broken = Object.entries(RULES).map(
      ([rule, holds]) => [rule, orders.filter((order) => !holds(order)).slice(0, 3)] as const,
    );
    return Object.fromEntries(broken.filter(([, found]) => found.length > 0));
  }

  it('lives through 5,000 orders, charges none twice, marks each rightly, and leaves no lock', async (t) => {
    const orders = await run(t, 5000, { cleanUpTimeout: '60s' });
    const broken = breaches(orders);
    assert.deepEqual(Object.keys(broken), [], JSON.stringify(broken, undefined, 1));

    const seen = new Map<string, number>();
    const see = (what: string) => seen.set(what, (seen.get(what) ?? 0) + 1);
    for (const { key, answer, status, attempts, charges } of orders) {
      see(`${key}: ${answer}, ${status}`);
      if (attempts.length === MAX_ATTEMPTS) see(`${key}: all attempts`);
      if (answer === 201 && charges.length > 0 && attempts[0].cut === 'during record')
        see(`${key}: paid again`);
      for (const attempt of attempts) {
        const by = answer === 'left' && attempt === attempts.at(-1) ? 'client' : 'limit';
        if (attempt.cut) see(`${by}: ${attempt.cut}`);
        if (attempt.isMailCut) see(`${by}: during mail`);
      }
    }
    t.diagnostic(JSON.stringify(Object.fromEntries([...seen].sort())));
    const cuts = STAGES.flatMap((stage) => [
      `during ${stage}`,
      ...(stage === 'mail' ? [] : [`before ${stage}`]),
    ]);
    const ends = [
      '201, paid',
      '504, failed',
      '504, paid',
      'left, failed',
      'left, paid',
      'all attempts',
      'paid again',
    ];
    const wanted = [
      ...cuts.flatMap((cut) => [`limit: ${cut}`, `client: ${cut}`]),
      ...ends.flatMap((end) => [`business: ${end}`, `generated: ${end}`]),
    ];
    assert.deepEqual(
      wanted.filter((what) => !seen.has(what)),
      [],
    );
  });

  it('leaves cut orders unmarked without cleanUpTimeout, and keeps the other rules', async (t) => {
    assert.deepEqual(Object.keys(breaches(await run(t, 200, {}))), [
      'is marked failed if its last attempt was cut before it could commit',
    ]);
  });
});
