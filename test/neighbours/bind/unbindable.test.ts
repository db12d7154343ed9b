// No client here connects: their addresses are never used.
import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { PrismaMariaDb } from '@prisma/adapter-mariadb';
import { drizzle } from 'drizzle-orm/postgres-js';
import knex from 'knex';
import {
  DummyDriver,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  sql,
} from 'kysely';
import mariadb from 'mariadb';
import { TimeboxConfigError } from 'nestjs-timebox';
import { bindClient } from 'nestjs-timebox/bind';
import { ClsModule, ClsService } from 'nestjs-cls';
import pg from 'pg';
import postgres from 'postgres';
import { Sequelize } from 'sequelize';
import { PrismaClient } from '../generated/prisma/client.js';
import { boot, provide } from './databases.js';

const NOWHERE = { host: '127.0.0.1', user: 'app', password: 'hunter2', database: 'none' };

const CLIENTS: [name: string, make: (t) => object, recipe: RegExp][] = [
  ['postgres.js', () => postgres(NOWHERE), /statement_timeout/],
  ['Drizzle', () => drizzle(postgres(NOWHERE)), /postgres\.js cannot/],
  [
    'mariadb pool',
    (t) => {
      const pool = mariadb.createPool({ ...NOWHERE, socketPath: 'no-such-socket', minimumIdle: 0 });
      t.after(() => pool.end());
      return pool;
    },
    /mysql2 can/,
  ],
  ['Sequelize', () => new Sequelize({ ...NOWHERE, dialect: 'mariadb' }), /set dialect to 'mysql'/],
  ['Knex', () => knex({ client: 'mysql' }), /set Knex's client to 'mysql2'/],
  [
    'Prisma',
    // The generated client is for PostgreSQL, and checks that its adapter says so.
    () => new PrismaClient({ adapter: Object.assign(new PrismaMariaDb(NOWHERE), { provider: 'postgres' }) }),
    /max_statement_time/,
  ],
  ['pg client', () => new pg.Client(NOWHERE), /new Pool\(\)/],
];

describe('a client that cannot be bound', () => {
  for (const [name, make, recipe] of CLIENTS) {
    it(`is a warning at boot, and an error of bindClient: ${name}`, async (t) => {
      const { lines } = await boot(t, { providers: [provide(make(t))] });
      assert.equal(lines.warn.length, 1);
      assert.ok(
        lines.warn[0].startsWith(`Bound to timeouts: HTTP requests. ${name} (DB) is not bound`),
        lines.warn[0],
      );
      assert.match(lines.warn[0], recipe);
      assert.doesNotMatch(lines.warn[0], /hunter2/);

      assert.throws(
        () => bindClient(make(t)),
        (error: Error) => error instanceof TimeboxConfigError && recipe.test(error.message),
      );
    });
  }

  it('is a warning at its first query, if only that shows it', async (t) => {
    const db = new Kysely({
      dialect: {
        createAdapter: () => new PostgresAdapter(),
        createDriver: () => new DummyDriver(),
        createIntrospector: (kysely) => new PostgresIntrospector(kysely),
        createQueryCompiler: () => new PostgresQueryCompiler(),
      },
    });
    const { lines } = await boot(t, { providers: [provide(db)] });
    assert.deepEqual(lines.warn, []);
    for (let query = 0; query < 3; query++) assert.deepEqual((await sql`SELECT 1`.execute(db)).rows, []);
    assert.equal(lines.warn.length, 1);
    assert.match(lines.warn[0], /^Kysely \(DB\) is not bound.*bindPool\(\)/);
  });
});

describe('looking for clients', () => {
  it('passes by a strict proxy provider of nestjs-cls', async (t) => {
    const { app, lines } = await boot(t, {
      imports: [
        ClsModule.forRoot({ global: true }),
        ClsModule.forFeatureAsync({
          provide: 'TENANT',
          global: true,
          strict: true,
          useFactory: () => ({ id: 1 }),
        }),
      ],
      providers: [
        { provide: 'HOLDER', inject: ['TENANT', ClsService], useFactory: (tenant) => ({ tenant }) },
      ],
    });
    assert.throws(() => app.get('HOLDER').tenant.id, /Proxy provider/);
    assert.deepEqual(lines.warn, []);
  });
});
