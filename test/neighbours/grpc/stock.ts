import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { TestContext } from 'node:test';
import { promisify } from 'node:util';
import * as newest from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { scopeInterceptor } from 'nestjs-timebox/grpc';
import { grpc } from './grpc-js.js';

const folder = mkdtempSync(join(tmpdir(), 'timebox-grpc-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
export const protoPath = join(folder, 'shop.proto');
writeFileSync(
  protoPath,
  `syntax = "proto3";
  package shop;
  message Note { string text = 1; }
  service Stock {
    rpc Get (Note) returns (Note);
    rpc Watch (Note) returns (stream Note);
    rpc Collect (stream Note) returns (Note);
    rpc Chat (stream Note) returns (stream Note);
  }`,
);
const { Stock } = grpc.loadPackageDefinition(loadSync(protoPath)).shop as {
  Stock: newest.ServiceClientConstructor;
};
let servers = 0;

export const RPCS = ['get', 'watch', 'collect', 'chat'] as const;
export type Rpc = (typeof RPCS)[number];

/** A call as the server has it. It stays open until the test answers. */
export interface Arrival {
  call: any;
  deadline: number;
  cancelled: Promise<unknown>;
  answer(text: string): void;
  fail(code: newest.status): void;
}

/** Serves until the test ends. The server is the newest grpc-js, whichever its clients are. */
export async function serveStock(t: TestContext, onArrival?: (arrival: Arrival) => void) {
  const arrivals: Arrival[] = [];
  const events = new EventEmitter();
  const handle = (call: any, reply?: newest.sendUnaryData<unknown>) => {
    arrivals.push({
      call,
      deadline: Number(call.getDeadline()),
      cancelled: new Promise((resolve) => call.once('cancelled', resolve)),
      answer: (text) => (reply ? reply(null, { text }) : (call.write({ text }), call.end())),
      fail: (code) => (reply ? reply({ code }) : call.emit('error', { code })),
    });
    onArrival?.(arrivals.at(-1)!);
    events.emit('arrival');
  };
  const server = new newest.Server();
  server.addService(Stock.service, Object.fromEntries(RPCS.map((rpc) => [rpc, handle])));
  const url = `unix:${join(folder, `${++servers}.sock`)}`;
  await promisify(server.bindAsync.bind(server))(url, newest.ServerCredentials.createInsecure());
  t.after(() => server.forceShutdown());

  return {
    url,
    arrivals,
    async arrival(index = 0) {
      while (arrivals.length <= index) await once(events, 'arrival');
      return arrivals[index];
    },
    connect(interceptors: newest.Interceptor[] = [scopeInterceptor], options: newest.ClientOptions = {}) {
      const client = new Stock(url, grpc.credentials.createInsecure(), { interceptors, ...options });
      t.after(() => client.close());
      return client;
    },
  };
}

/** Makes a call of any kind with one request, and gives the text of its first response. */
export function ask(client: any, rpc: Rpc, options: newest.CallOptions = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    const note = { text: 'tea' };
    const done = (error: Error | null, reply: any) => (error ? reject(error) : resolve(reply.text));
    if (rpc === 'get') return void client.get(note, options, done);
    if (rpc === 'collect') return void client.collect(options, done).write(note);
    const stream = rpc === 'watch' ? client.watch(note, options) : client.chat(options);
    if (rpc === 'chat') stream.write(note);
    stream.on('error', reject).on('data', (reply: unknown) => done(null, reply));
  });
}

/** Reads an upload at the server, and tells what its handler hears first: that it is whole, or that it is cancelled. */
export function endingOf(call: any): Promise<'end' | 'cancelled'> {
  return new Promise((resolve) => {
    call.once('end', () => resolve('end')).once('cancelled', () => resolve('cancelled'));
    call.resume();
  });
}
