import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { Socket } from 'node:net';
import { after, afterEach, before, describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import knex from 'knex';
import { sleep, withTimeout } from 'nestjs-timebox';
import { bindClient } from 'nestjs-timebox/bind';
import { type BindPoolOptions, bindPool } from 'nestjs-timebox/pg';
import pg, { type Pool, type PoolClient, type PoolConfig } from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { until } from '../sql/mariadb.js';
import { abortable } from '../support/abortable.js';
import { describeWith } from '../support/describe-with.js';
import { describeKnexStreams } from './knex-streams.js';
import { abortWhen, assertAborted, failure, LONG_GRACE, MAY_HANG } from './outcomes.js';
import { warningsOf } from './warnings.js';

const require = createRequire(import.meta.url);

const SLEEP = 'select pg_sleep(30)';
const INSERT = "insert into notes values ('a')";
const SET_TENANT = "set app.tenant = 'a'";

const valueOf = async (db: Pick<Pool, 'query'>, text: string): Promise<unknown> =>
  (await db.query({ text, rowMode: 'array' })).rows[0][0];
const pidOf = (pool: Pool) => valueOf(pool, 'select pg_backend_pid()');
const tenantOf = (pool: Pool) => valueOf(pool, "select current_setting('app.tenant', true)");

async function withClient<T>(pool: Pool, fn: (client: PoolClient) => Promise<T>) {
  const client = await pool.connect();
  try {
    return await fn(client);
  } finally {
    client.release();
  }
}

describeWith('postgres', 'initdb')('a bound pool', () => {
  let server: Postgres;
  let observer: pg.Client;
  const pools: { end(): Promise<void> }[] = [];
  const SLEEPERS = "pg_stat_activity where wait_event = 'PgSleep'";
  const sleeping = () => valueOf(observer, `select count(*)::int from ${SLEEPERS}`);
  const notes = () => valueOf(observer, 'select count(*)::int from notes');

  before(async () => {
    server = await startPostgres({ tls: true });
    observer = new pg.Client(server.url);
    await observer.connect();
    await observer.query('create table notes (body text)');
  });
  afterEach(async () => {
    await observer.query(`select pg_terminate_backend(pid) from ${SLEEPERS}`);
    // Ending a pool hangs, and fails the test, if a client is not back.
    await Promise.all(pools.splice(0).map((pool) => pool.end()));
    await observer.query('delete from notes');
  }, MAY_HANG);
  after(async () => {
    await observer?.end();
    await server?.stop();
  });

  const knexBench = {
    rows: (count) => `select generate_series(1, ${count})`,
    sleep: SLEEP,
    id: 'pg_backend_pid() as id',
    sleeping,
    notes,
  };

  for (const name of ['pg-oldest', 'pg-middle', 'pg']) {
    const driver = require(name) as typeof pg;

    function openUnbound(config: PoolConfig = {}) {
      const pool = new driver.Pool({
        host: '127.0.0.1',
        port: server.port,
        user: 'postgres',
        max: 1,
        ...config,
      });
      pools.push(pool);
      return pool;
    }
    const open = (config?: PoolConfig, options?: BindPoolOptions) =>
      bindPool(openUnbound(config), { ...LONG_GRACE, ...options });

    describe(`of ${name}`, () => {
      const ways: Record<string, () => PoolConfig> = {
        TCP: () => ({}),
        TLS: () => ({ host: 'localhost', ssl: { ca: server.ca } }),
        'a Unix socket': () => ({ host: server.folder }),
        'a function as its stream': () => ({ stream: () => new Socket() }),
      };
      for (const [way, config] of Object.entries(ways)) {
        it(`cancels an INSERT over ${way}, and keeps the connection`, MAY_HANG, async (t) => {
          const warnings = warningsOf(t);
          const pool = open(config());
          const pid = await pidOf(pool);
          assertAborted(await abortWhen(sleeping, () => pool.query('insert into notes select pg_sleep(30)')));
          assert.equal(await pidOf(pool), pid);
          assert.equal(await notes(), 0);
          assert.deepEqual(warnings, []);
        });
      }

      for (const connectionTimeoutMillis of [0, 60_000]) {
        it(
          `ends a wait, with a connectionTimeoutMillis of ${connectionTimeoutMillis}`,
          MAY_HANG,
          async () => {
            const pool = open({ connectionTimeoutMillis });
            await withClient(pool, async () => {
              assertAborted(
                await abortWhen(
                  () => pool.waitingCount,
                  () => pool.connect(),
                ),
              );
              assert.equal(pool.waitingCount, 0);
            });
            assert.equal(pool.idleCount, 1);
          },
        );
      }

      it('rolls back an aborted transaction, and commits the next', MAY_HANG, async () => {
        const pool = open();
        const transact = (statement: string) =>
          withClient(pool, async (client) => {
            for (const text of ['begin', INSERT, statement, 'commit']) await client.query(text);
          });
        assertAborted(await abortWhen(sleeping, () => transact(SLEEP)));
        await withTimeout('1m', () => transact('select 1'));
        assert.equal(await notes(), 1);
      });

      describe('closes a connection with a setting', () => {
        it('when a later read is cancelled', MAY_HANG, async () => {
          const pool = open();
          await abortWhen(sleeping, () =>
            withClient(pool, async (client) => {
              // More statements than are kept unread.
              for (const text of [SET_TENANT, ...Array<string>(20).fill('select 1'), SLEEP])
                await client.query(text);
            }),
          );
          assert.equal(await tenantOf(pool), null);
        });

        it('that was made outside the scope of the cancelled read', MAY_HANG, async () => {
          const pool = open();
          await withClient(pool, async (client) => {
            await client.query("select set_config('app.tenant', $1, false)", ['a']);
            await abortWhen(sleeping, () => client.query(SLEEP));
          });
          assert.equal(await tenantOf(pool), null);
        });

        it('when the scope that made it aborts between queries', MAY_HANG, async () => {
          const pool = open();
          let isSet = false;
          await withClient(pool, (client) =>
            abortWhen(
              () => isSet,
              async () => {
                await client.query(SET_TENANT);
                isSet = true;
                await sleep('1m');
              },
            ),
          );
          assert.equal(await tenantOf(pool), null);
        });

        it('that a method made for a caller who then aborts', MAY_HANG, async (t) => {
          // The method keeps its client, which is logged as a leak.
          warningsOf(t);
          const pool = open();
          let client: PoolClient | undefined;
          const connectAsTenant = async () => {
            const taken = await pool.connect();
            await taken.query(SET_TENANT);
            return taken;
          };
          await abortWhen(
            () => client,
            async () => {
              client = await withTimeout('1m', connectAsTenant);
              await sleep('1m').finally(() => client?.release());
            },
          );
          assert.equal(await tenantOf(pool), null);
        });
      });

      it('keeps a connection with a setting when nothing aborts', MAY_HANG, async () => {
        const pool = open();
        await withTimeout('1m', () => pool.query(SET_TENANT));
        assert.equal(await tenantOf(pool), 'a');
      });

      it(
        'keeps the connection of a cancelled read that follows a finished transaction',
        MAY_HANG,
        async () => {
          const pool = open();
          const pid = await pidOf(pool);
          await abortWhen(sleeping, () =>
            withClient(pool, async (client) => {
              for (const text of ['begin', "set local app.tenant = 'a'", INSERT, 'commit', SLEEP])
                await client.query(text);
            }),
          );
          assert.equal(await pidOf(pool), pid);
        },
      );

      it('streams all rows in a scope, and keeps the connection', MAY_HANG, async () => {
        const pool = open();
        const pid = await pidOf(pool);
        const read = (client: PoolClient) =>
          client.query(new QueryStream('select generate_series(1, 500)')).toArray();
        assert.equal((await withTimeout('1m', () => withClient(pool, read))).length, 500);
        assert.equal(await pidOf(pool), pid);
      });

      it('cancels a stream, which fails with the reason', MAY_HANG, async () => {
        const pool = open();
        const read = (client: PoolClient) => client.query(new QueryStream(SLEEP)).toArray();
        assertAborted(await abortWhen(sleeping, () => withClient(pool, read)));
        assert.equal(await sleeping(), 0);
      });

      it("outlives the abort of queries with no 'error' listener, running or queued", MAY_HANG, async () => {
        await withClient(open(), async (client) => {
          const streams = [new QueryStream(SLEEP), new QueryStream(SLEEP)];
          const { abort } = abortable(async () => {
            for (const stream of streams) client.query(stream).resume();
            client.query(new driver.Query(INSERT));
          });
          await until(sleeping);
          abort();
          await until(() => streams.every((stream) => stream.closed));
          for (const stream of streams) assertAborted(stream.errored);
        });
        assert.equal(await notes(), 0);
      });

      for (const pause of [0, 100]) {
        it(`closes a cursor ${pause} ms after its cancel`, MAY_HANG, async () => {
          const pool = open();
          const read = async (client: PoolClient) => {
            const cursor = client.query(new Cursor(SLEEP));
            assertAborted(await failure(cursor.read(1)));
            if (pause > 0) await delay(pause);
            await cursor.close();
            await new Promise((resolve) => cursor.close(resolve));
            // It must not look like the end of the rows.
            await cursor.read(1);
          };
          assertAborted(await abortWhen(sleeping, () => withClient(pool, read)));
          assert.ok(await pidOf(pool));
        });
      }

      it('fails and closes a cursor that is aborted between reads', MAY_HANG, async (t) => {
        warningsOf(t);
        const pool = open({}, { grace: 50 });
        let hasRead = false;
        const read = async (client: PoolClient) => {
          const cursor = client.query(new Cursor('select generate_series(1, 500)'));
          await cursor.read(1);
          hasRead = true;
          await until(() => pool.totalCount === 0);
          await cursor.read(1).finally(() => cursor.close());
        };
        assertAborted(
          await abortWhen(
            () => hasRead,
            () => withClient(pool, read),
          ),
        );
      });

      const failing: Record<string, [PoolConfig, (pool: Pool) => Promise<unknown>]> = {
        "the pool's query": [{}, (pool) => pool.query('select 1/0')],
        "a client's query": [{}, (pool) => withClient(pool, (client) => client.query('select 1/0'))],
        'a connect': [{ database: 'nowhere' }, (pool) => pool.connect()],
      };
      // The oldest version gives no error the frames of its caller.
      for (const [what, [config, run]] of Object.entries(name === 'pg-oldest' ? {} : failing)) {
        it(`leaves the caller's frames in the error of ${what}`, MAY_HANG, async () => {
          async function findOrders(pool: Pool) {
            await run(pool);
          }
          for (const pool of [openUnbound(config), open(config)]) {
            const error = await withTimeout('1m', async () => failure(findOrders(pool)));
            assert.match((error as Error).stack!, /at async findOrders/);
          }
        });
      }

      it('warns once of a single socket or connection in its options', (t) => {
        const warnings = warningsOf(t);
        bindPool(open({ stream: new Socket() as never }));
        open({ connection: new driver.Connection() } as PoolConfig);
        assert.equal(warnings.length, 2);
        assert.match(warnings[0], /PostgreSQL pool may run on .* `stream` option .* a function/);
        assert.match(warnings[1], /`connection` option/);
      });

      describeKnexStreams({ ...knexBench, open: () => knex({ client: 'pg', connectionPool: open() }) });
    });
  }

  describe("that is Knex's own", () => {
    describeKnexStreams({
      ...knexBench,
      open() {
        const config = { client: 'pg', connection: server.url, pool: { min: 0, max: 1 }, log: { warn() {} } };
        const own = bindClient(knex(config), { grace: '20s' });
        pools.push({ end: () => own.destroy() });
        return own;
      },
    });
  });
});
