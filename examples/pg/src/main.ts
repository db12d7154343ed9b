import 'reflect-metadata';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, Timeout } from 'nestjs-timebox';
import { bindPool } from 'nestjs-timebox/pg';
import pg from 'pg';

const connectionString = process.env.DATABASE_URL;
if (!connectionString) {
  console.error(
    'Set DATABASE_URL to a PostgreSQL server, such as postgres://postgres@127.0.0.1:5432/postgres',
  );
  process.exit(2);
}

// With one connection, the second query below can only run once the first has stopped.
const pool = bindPool(new pg.Pool({ connectionString, max: 1, application_name: 'timebox-example' }));

@Injectable()
class Reports {
  @Timeout('500ms')
  async yearly(): Promise<void> {
    await pool.query('select pg_sleep(30)');
  }
}

@Module({ imports: [TimeboxModule.forRoot()], providers: [Reports] })
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
try {
  await app
    .get(Reports)
    .yearly()
    .catch((error: unknown) => console.log(`The caller got: ${String(error)}`));
  const { rowCount } = await pool.query(
    "select from pg_stat_activity where application_name = 'timebox-example' and wait_event = 'PgSleep'",
  );
  console.log(`Queries still sleeping on the server: ${rowCount}`);
} finally {
  await app.close();
  await pool.end();
}
