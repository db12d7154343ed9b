import { after, before, it } from 'node:test';
import mysql from 'mysql2/promise';
import { type MariaDb, startMariaDb } from '../../support/mariadb.js';
import { describeWith } from '../support/describe-with.js';
import { clientsOn, openClient } from './clients.js';
import { type Bank, moveMoney } from './money.js';
import { catchNestedTimeout, catchRefusedSavepoint } from './nested.js';
import { mariaDbAt } from './servers.js';

describeWith('mariadbd', 'mariadb-install-db')('transfers under timeouts on MariaDB', () => {
  let mariadb: MariaDb;
  let auditor: mysql.Connection;
  const bank: Bank = {
    rows: async (text) => (await auditor.query<mysql.RowDataPacket[]>(text))[0],
    slowRead: (seconds) => `SELECT SLEEP(${seconds})`,
    openTransactions: 'SELECT trx_id FROM information_schema.innodb_trx',
  };

  before(async () => {
    mariadb = await startMariaDb();
    auditor = await mysql.createConnection(mariadb.config);
    // A transaction that one test leaves open must fail the next, not hang it.
    await auditor.query('SET lock_wait_timeout = 10');
  });
  after(async () => {
    await auditor.end();
    await mariadb.close();
  });

  for (const name of clientsOn('mysql2')) {
    const open = () => openClient(name, mariaDbAt(mariadb.config));

    it(`keep the books and the pool whole through ${name}`, async (t) => moveMoney(t, await open(), bank));

    it(`commit nothing of a nested transaction that timed out: ${name}`, async (t) =>
      catchNestedTimeout(t, await open(), bank));

    it(`write no clean-up after a refused savepoint: ${name}`, async (t) =>
      catchRefusedSavepoint(t, await open(), bank));
  }
});
