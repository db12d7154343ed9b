import assert from 'node:assert/strict';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import type { Knex } from 'knex';
import { withTimeout } from 'nestjs-timebox';
import { until } from '../sql/mariadb.js';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from './outcomes.js';

export interface KnexBench {
  /** Knex on a pool of one connection, which has a lease while it is checked out. */
  open(): Knex;
  rows(count: number): string;
  sleep: string;
  /** Selects the connection's own id, as `id`. */
  id: string;
  sleeping(): Promise<unknown>;
  notes(): Promise<unknown>;
}

/** Knex releases a stream's connection twice. The second time must reach nobody else. */
export function describeKnexStreams(bench: KnexBench): void {
  const idOf = async (db: Knex) => (await db.first(db.raw(bench.id))).id as unknown;
  const closed = (stream: Readable) => until(() => stream.closed);

  /** Each begins to read a stream, and gives what makes an end of it. */
  const READERS: Record<string, (db: Knex) => Promise<() => unknown>> = {
    async 'read at once'(db) {
      const stream = db.raw(bench.rows(500)).stream();
      await once(stream, 'readable');
      return async () => assert.equal((await stream.toArray()).length, 500);
    },
    async 'read after its query has ended'(db) {
      const stream = db.raw(bench.rows(3)).stream();
      await once(stream, 'finish');
      return async () => {
        await delay(200);
        assert.equal((await stream.toArray()).length, 3);
      };
    },
    async 'destroyed early'(db) {
      const stream = db.raw(bench.rows(20_000)).stream();
      await once(stream, 'readable');
      return () => closed(stream.destroy());
    },
    async 'left by a break'(db) {
      const stream = db.raw(bench.rows(20_000)).stream();
      await once(stream, 'readable');
      return async () => {
        for await (const row of stream) if (row) break;
      };
    },
    async 'destroyed long after it has failed'(db) {
      const stream = db.raw('select * from nowhere').stream();
      await once(stream, 'error');
      return () => delay(200).then(() => closed(stream.destroy()));
    },
  };

  describe('under Knex', () => {
    for (const [name, begin] of Object.entries(READERS)) {
      for (const where of ['in a scope', 'outside a scope']) {
        it(`harms no transaction that waits behind a stream ${name}, ${where}`, MAY_HANG, async () => {
          const db = bench.open();
          const finish = await (where === 'in a scope' ? withTimeout('1m', () => begin(db)) : begin(db));
          const order: string[] = [];
          const transaction = withTimeout('1m', () =>
            db.transaction(async (trx) => {
              await trx('notes').insert({ body: 'a' });
              await finished;
              await delay(20);
              await trx('notes').insert({ body: 'b' });
              order.push('transaction');
            }),
          );
          const finished = finish();
          const next = idOf(db).then(() => order.push('next'));
          await Promise.all([transaction, next]);
          assert.deepEqual(order, ['transaction', 'next']);
          assert.equal(await bench.notes(), 2);
        });
      }
    }

    it('keeps the connection of a stream that is read at once', MAY_HANG, async () => {
      const db = bench.open();
      const id = await idOf(db);
      await db.raw(bench.rows(3)).stream().toArray();
      assert.equal(await idOf(db), id);
    });

    it('serves the next caller after a stream that fails and never closes', MAY_HANG, async () => {
      const db = bench.open();
      await once(db.raw('select * from nowhere').stream(), 'error');
      assert.ok(await idOf(db));
    });

    it("outlives the abort of a stream with no 'error' listener", MAY_HANG, async () => {
      const db = bench.open();
      const { abort } = abortable(async () => void db.raw(bench.sleep).stream().resume());
      await until(bench.sleeping);
      abort();
      assert.ok(await idOf(db));
      assert.equal(await bench.sleeping(), 0);
    });
  });
}
