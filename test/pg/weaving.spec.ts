import { expect, it } from '@jest/globals';
import { Monitor, Timeout, TimeoutError, withTimeout } from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';
import { DataSource, EntitySchema, Raw } from 'typeorm';
import { startApp, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { useDatabase } from './database.js';

const Note = new EntitySchema<{ body: string }>({
  name: 'notes',
  columns: { body: { type: 'text', primary: true } },
});

describeWith('postgres', 'initdb')('weaving beside PostgreSQL', () => {
  const db = useDatabase();

  it('cancels the slow query of a TypeORM repository, and keeps its query builders and the other repositories as they are', async () => {
    const source = await new DataSource({
      type: 'postgres',
      url: db.server.url,
      driver: pg,
      entities: [Note],
    }).initialize();
    db.atEnd(() => source.destroy());
    bindPool((source.driver as any).master);
    const { app, metric } = await startApp({
      providers: [{ provide: 'NoteRepository', useFactory: () => source.getRepository(Note) }],
      timebox: { weave: [{ classes: 'NoteRepository', use: [Timeout(1000)] }] },
    });
    const notes = app.get('NoteRepository');
    await notes.insert([notes.create({ body: 'a' }), { body: 'b' }]);
    await notes.createQueryBuilder().delete().where({ body: 'a' }).execute();
    expect(await notes.find()).toEqual([{ body: 'b' }]);

    const slowly = { body: Raw(() => 'pg_sleep(20) is not null') };
    await expect(notes.findBy(slowly)).rejects.toBeInstanceOf(TimeoutError);
    await until(async () => (await db.sleeping()) === 0);
    await source.transaction((manager) => manager.getRepository(Note).find());
    expect(await metric('calls_total', { class: 'Repository' })).toBe(3);
  });

  it('lets a helper under a woven Monitor begin a transaction for its caller', async () => {
    const pool = db.pool({}, { reclaim: true });
    class TransactionService {
      async begin() {
        const client = await pool.connect();
        await client.query('begin');
        return client;
      }
    }
    const { app, logs } = await startApp({
      providers: [TransactionService],
      timebox: { weave: [{ classes: '*Service', use: [Monitor()] }] },
    });
    await withTimeout('20s', async () => {
      const client = await app.get(TransactionService).begin();
      try {
        await client.query("insert into notes values ('kept')");
        await client.query('select pg_sleep(0.3)');
        await client.query('commit');
      } finally {
        client.release();
      }
    });
    expect(await db.count('notes')).toBe(1);
    expect(logs.warn.filter((line) => line.includes('without releasing'))).toEqual([]);
  });
});
