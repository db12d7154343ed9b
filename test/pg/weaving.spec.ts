import { expect, it } from '@jest/globals';
import { Timeout, TimeoutError } from 'nestjs-timebox';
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

describeWith('postgres', 'initdb')('a woven TypeORM repository', () => {
  const db = useDatabase();

  it('has its slow query cancelled, and keeps its query builders and the other repositories as they are', async () => {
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
});
