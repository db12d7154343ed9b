import { after, before, it } from 'node:test';
import mysql from 'mysql2/promise';
import { type MariaDb, startMariaDb } from '../../support/mariadb.js';
import { describeWith } from '../support/describe-with.js';
import { MARIADB_CLIENTS } from './mariadb-clients.js';
import { type Bank, moveMoney } from './money.js';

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

  for (const [name, open] of Object.entries(MARIADB_CLIENTS))
    it(`keep the books and the pool whole through ${name}`, async (t) =>
      moveMoney(t, await open(mariadb.config), bank));
});
