import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { describe, it, type TestContext } from 'node:test';
import { createConnection } from 'mysql2/promise';
import { assertFailsAs, type Kind } from './treatment.js';

function packet(sequence: number, ...parts: (string | number[])[]): Buffer {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([body.length, 0, 0, sequence]), body]);
}

/** Protocol 10, a version, a connection id, half of the salt, and the capability of protocol 4.1. */
const GREETING = packet(0, [10], '8.0.0\0', [1, 0, 0, 0], 'saltsalt\0', [0, 2]);
const LOGGED_IN = packet(2, [0, 0, 0, 2, 0, 0, 0]);

/** A connection to a stand-in for MySQL, which lets anybody in and then does `onQuery`. */
async function connect(t: TestContext, onQuery: (socket: Socket) => void) {
  const server = createServer((socket) => {
    socket.on('error', () => undefined).write(GREETING);
    socket.once('data', () => socket.on('data', () => onQuery(socket)).write(LOGGED_IN));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const { port } = server.address() as AddressInfo;
  const connection = await createConnection({ host: '127.0.0.1', port, user: 'dummy' });
  t.after(() => connection.destroy());
  return connection;
}

describe('mysql2', () => {
  const cases: [number, string, Kind][] = [
    [1062, 'ER_DUP_ENTRY', 'a healthy answer'],
    [1048, 'ER_BAD_NULL_ERROR', 'a healthy answer'],
    [1451, 'ER_ROW_IS_REFERENCED_2', 'a healthy answer'],
    [1452, 'ER_NO_REFERENCED_ROW_2', 'a healthy answer'],
    [3819, 'ER_CHECK_CONSTRAINT_VIOLATED', 'a healthy answer'],
    [1406, 'ER_DATA_TOO_LONG', 'a healthy answer'],
    [1213, 'ER_LOCK_DEADLOCK', 'transient'],
    [1205, 'ER_LOCK_WAIT_TIMEOUT', 'transient'],
    [3024, 'ER_QUERY_TIMEOUT', 'transient'],
    [1064, 'ER_PARSE_ERROR', 'unknown'],
  ];
  for (const [number, code, kind] of cases) {
    it(`${code} is ${kind}`, async (t) => {
      const db = await connect(t, (socket) =>
        socket.write(packet(1, [255, number % 256, number >> 8], '#HY000no')),
      );
      await assert.rejects(db.query('SELECT 1'), { code });
      await assertFailsAs(kind, () => db.query('SELECT 1'));
    });
  }

  it('a lost connection is transient', async (t) => {
    const db = await connect(t, (socket) => socket.end());
    await assertFailsAs('transient', () => db.query('SELECT 1'));
  });

  it("a query's timeout is transient", async (t) => {
    const db = await connect(t, () => undefined);
    await assertFailsAs('transient', () => db.query({ sql: 'SELECT 1', timeout: 20 }));
  });
});
