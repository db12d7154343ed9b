import { after, before, it } from 'node:test';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import knex from 'knex';
import { Model } from 'objection';
import { startPostgres, type Postgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { assertFailsAs } from './treatment.js';

describeWith('postgres', 'initdb')('Objection and MikroORM', () => {
  const Item = new EntitySchema<{ id: number }>({
    name: 'Item',
    properties: { id: { type: 'int', primary: true } },
  });
  class ItemModel extends Model {
    static override tableName = 'item';
  }
  let postgres: Postgres;
  let db: knex.Knex;
  let orm: MikroORM;

  before(async () => {
    postgres = await startPostgres();
    db = knex({ client: 'pg', connection: postgres.url });
    await db.raw('CREATE TABLE item (id int PRIMARY KEY); INSERT INTO item VALUES (1)');
    orm = await MikroORM.init({ clientUrl: postgres.url, entities: [Item] });
  });
  after(async () => {
    await Promise.all([db.destroy(), orm?.close()]);
    await postgres.stop();
  });

  it('a duplicate key is a healthy answer', async () => {
    await assertFailsAs('a healthy answer', async () => ItemModel.query(db).insert({ id: 1 } as object));
    await assertFailsAs('a healthy answer', () => orm.em.fork().insert(Item, { id: 1 }));
  });

  it('a missing row is a healthy answer', async () => {
    await assertFailsAs('a client error', async () => ItemModel.query(db).findById(2).throwIfNotFound());
    await assertFailsAs('a healthy answer', () => orm.em.fork().findOneOrFail(Item, 2));
  });
});
