import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { describe, it, type TestContext } from 'node:test';
import mongoose from 'mongoose';
import { freePort } from '../../support/free-port.js';
import { assertFailsAs, type Kind } from './treatment.js';

const OP_REPLY = 1;
const OP_QUERY = 2004;
const OP_MSG = 2013;
const HELLO = { ok: 1, ismaster: true, minWireVersion: 0, maxWireVersion: 21 };

function replyTo(request: Buffer, document: object): Buffer {
  const legacy = request.readInt32LE(12) === OP_QUERY;
  const reply = Buffer.concat([Buffer.alloc(legacy ? 36 : 21), mongoose.mongo.BSON.serialize(document)]);
  reply.writeInt32LE(reply.length, 0);
  reply.writeInt32LE(request.readInt32LE(4), 8);
  reply.writeInt32LE(legacy ? OP_REPLY : OP_MSG, 12);
  // The number of documents.
  if (legacy) reply.writeInt32LE(1, 32);
  return reply;
}

const schema = new mongoose.Schema(
  { email: { type: String, required: true } },
  { autoCreate: false, autoIndex: false, bufferTimeoutMS: 20 },
);

/** A model on a stand-in for MongoDB, which gives each command on it this answer, or with none hangs up. */
async function users(t: TestContext, answer?: object) {
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.on('data', (request) => {
      const document = request.includes('users') ? answer : HELLO;
      if (document) socket.write(replyTo(request, document));
      else socket.end();
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const connection = mongoose.createConnection(
    `mongodb://127.0.0.1:${(server.address() as AddressInfo).port}/shop`,
  );
  t.after(() => connection.close().finally(() => server.close()));
  return (await connection.asPromise()).model('User', schema);
}

describe('Mongoose', () => {
  it('failed validation, a bad id and a missing document are healthy answers', async (t) => {
    const User = await users(t, { ok: 1, cursor: { id: 0n, ns: 'shop.users', firstBatch: [] } });
    await assertFailsAs('a healthy answer', () => User.create({}));
    await assertFailsAs('a healthy answer', () => User.findById('tea'));
    await assertFailsAs('a healthy answer', () => User.findOne().orFail());
  });

  it('a duplicate key is a healthy answer, also in a bulk write', async (t) => {
    const User = await users(t, { ok: 1, n: 0, writeErrors: [{ index: 0, code: 11000, errmsg: 'E11000' }] });
    await assertFailsAs('a healthy answer', () => User.create({ email: 'ann' }));
    await assertFailsAs('a healthy answer', () => User.insertMany([{ email: 'ann' }]));
  });

  const cases: [string, number, Kind][] = [
    ['WriteConflict', 112, 'transient'],
    ['MaxTimeMSExpired', 50, 'transient'],
    ['NotWritablePrimary', 10107, 'transient'],
    ['Unauthorized', 13, 'unknown'],
  ];
  for (const [codeName, code, kind] of cases) {
    it(`${codeName} is ${kind}`, async (t) => {
      const User = await users(t, { ok: 0, code, codeName, errmsg: 'no' });
      await assertFailsAs(kind, () => User.create({ email: 'ann' }));
    });
  }

  it('a dropped connection is transient', async (t) => {
    const User = await users(t);
    await assertFailsAs('transient', () => User.create({ email: 'ann' }));
  });

  it('a server that is down is transient, to the connection and to a query that waits for it', async (t) => {
    const url = `mongodb://127.0.0.1:${await freePort()}/shop`;
    const connection = mongoose.createConnection(url, { serverSelectionTimeoutMS: 50 });
    t.after(() => connection.close());
    await assertFailsAs('transient', () => connection.asPromise());
    await assertFailsAs('transient', () => connection.model('User', schema).findOne());
  });
});
