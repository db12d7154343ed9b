import { after, before, describe, it } from 'node:test';
import { promisify } from 'node:util';
import { Client, credentials, Server, ServerCredentials, status, type handleUnaryCall } from '@grpc/grpc-js';
import { RpcException } from '@nestjs/microservices';
import { freePort } from '../../support/free-port.js';
import { assertFailsAs, type Kind } from './treatment.js';

const PATH = '/Errors/Fail';
type Message = { code: status };
const encode = ({ code }: Message) => Buffer.from([code]);
const decode = (bytes: Buffer): Message => ({ code: bytes[0] });

/** Asks the server to fail with `code`. To `OK` it never answers. */
async function ask(port: number, code: status, deadline = Infinity): Promise<unknown> {
  const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
  });
  return new Promise((resolve, reject) => {
    client.makeUnaryRequest(PATH, encode, decode, { code }, { deadline }, (error, reply) =>
      error ? reject(error) : resolve(reply),
    );
  }).finally(() => client.close());
}

const KINDS: [Kind, (keyof typeof status)[]][] = [
  [
    'a healthy answer',
    [
      'INVALID_ARGUMENT',
      'NOT_FOUND',
      'ALREADY_EXISTS',
      'PERMISSION_DENIED',
      'FAILED_PRECONDITION',
      'OUT_OF_RANGE',
      'UNAUTHENTICATED',
    ],
  ],
  ['transient', ['UNKNOWN', 'INTERNAL', 'DEADLINE_EXCEEDED', 'RESOURCE_EXHAUSTED', 'ABORTED', 'UNAVAILABLE']],
  ['unknown', ['CANCELLED', 'UNIMPLEMENTED', 'DATA_LOSS']],
];

describe('gRPC', () => {
  const server = new Server();
  let port: number;

  before(async () => {
    const fail: handleUnaryCall<Message, Message> = ({ request: { code } }, reply) => {
      if (code !== status.OK) reply({ code, details: 'no' });
    };
    server.register(PATH, fail, encode, decode, 'unary');
    port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', ServerCredentials.createInsecure());
  });
  after(() => server.forceShutdown());

  for (const [kind, names] of KINDS) {
    for (const name of names) {
      it(`${name} is ${kind}, from a client and in Nest's RpcException`, async () => {
        await assertFailsAs(kind, () => ask(port, status[name]));
        await assertFailsAs(kind, () =>
          Promise.reject(new RpcException({ code: status[name], message: 'no' })),
        );
      });
    }
  }

  it('a deadline that passes is transient', async () => {
    await assertFailsAs('transient', () => ask(port, status.OK, Date.now() + 50));
  });

  it('a server that is down is transient', async () => {
    await assertFailsAs('transient', async () => ask(await freePort(), status.OK));
  });
});
