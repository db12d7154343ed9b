import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { TimeoutError, withTimeout } from 'nestjs-timebox';
import { POOL_SIZE } from '../sql/client.js';
import { clientsOn, openClient } from '../sql/clients.js';
import { until } from '../sql/mariadb.js';
import { describeOnBoth, timeoutStops, wake } from './databases.js';

describeOnBoth('a client with nothing but the import', (db, driver) => {
  const LOCK =
    driver === 'pg' ? 'SELECT pg_try_advisory_lock(7)::int AS got' : "SELECT GET_LOCK('a', 0) AS got";
  const UNLOCK = driver === 'pg' ? 'SELECT pg_advisory_unlock(7)' : "SELECT RELEASE_LOCK('a')";

  for (const name of clientsOn(driver)) {
    describe(name, () => {
      it('has its first query cancelled on the server, is named at boot, and can clean up', async (t) => {
        const client = await openClient(name, db.server);
        t.after(client.close);
        let cleanUp: Promise<unknown> | undefined;
        const query = (text: string) =>
          Promise.resolve(client.query(text)).catch((error) => {
            cleanUp = Promise.resolve(client.query("INSERT INTO notes VALUES ('failed')"));
            throw error;
          });

        assert.equal(await timeoutStops(db, query), true);

        await cleanUp;
        assert.notDeepEqual(await db.rows('SELECT * FROM notes'), []);
        const kind = name.split(' ')[0];
        assert.match(
          client.lines.log.join('\n'),
          new RegExp(`^Bound to timeouts: HTTP requests, ${kind}[^,]*\\([^(]*\\)\\.$`),
        );
      });

      it('stops waiting for a connection, sends nothing later, and leaves the holders alone', async (t) => {
        const client = await openClient(name, db.server);
        t.after(client.close);
        let letGo!: () => void;
        const held = new Promise<void>((resolve) => (letGo = resolve));
        let holders = 0;
        const holding = Array.from({ length: POOL_SIZE }, () =>
          client.transaction(async (tx) => {
            await tx.query("INSERT INTO notes VALUES ('holder')");
            holders++;
            await held;
          }),
        );
        await until(() => holders === POOL_SIZE);

        let waiter!: Promise<unknown>;
        const wait = () =>
          (waiter = client.transaction((tx) => tx.query("INSERT INTO notes VALUES ('waiter')")));
        await assert.rejects(withTimeout(30, wait), TimeoutError);
        await assert.rejects(waiter);
        letGo();
        await Promise.all(holding);

        await until(() => client.busy() === 0);
        assert.deepEqual(await db.rows('SELECT DISTINCT body FROM notes'), [{ body: 'holder' }]);
      });

      it("rolls back, and frees the connection's locks", async (t) => {
        const client = await openClient(name, db.server);
        t.after(client.close);
        const query = (sleep: string) =>
          client.transaction(async (tx) => {
            await tx.query("INSERT INTO notes VALUES ('half')");
            await tx.query(LOCK);
            await tx.query(sleep);
          });

        await timeoutStops(db, query);

        await until(async () => (await db.rows(LOCK))[0].got === 1);
        await db.rows(UNLOCK);
        await until(() => client.busy() === 0);
        assert.deepEqual(await db.rows('SELECT * FROM notes'), []);
      });
    });
  }

  it('runs on without the import', async (t) => {
    const client = await openClient('TypeORM', db.server, { bind: false });
    t.after(client.close);
    assert.equal(await timeoutStops(db, client.query), false);
    await wake(db);
  });
});
