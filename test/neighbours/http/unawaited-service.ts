// The process of unawaited.test.ts. It plays each case that it is sent, and answers with what was logged.
import 'reflect-metadata';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as delay, setImmediate as turn } from 'node:timers/promises';
import { HttpService } from '@nestjs/axios';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { sleep, Timeout, TimeboxModule } from 'nestjs-timebox';
import { bindAllHttp } from 'nestjs-timebox/http';
import { finalize } from 'rxjs';
import { ask, serveStock } from '../grpc/stock.js';
import { nameIn, SENDERS, type Send } from './senders.js';

export interface Case {
  client: string;
  stage: 'before the response' | 'in the middle of the body' | 'before it begins';
  retries: number;
  cleanUpTimeout?: number;
}

/** The server's side of a case: `mail` is never answered in full, and all else is. */
interface Mails {
  count: number;
  isHalfAnswered: boolean;
}

type Defer = (undo: () => unknown) => void;

async function connectGrpc(mails: Mails, after: Defer): Promise<Send> {
  const stock = await serveStock({ after } as never, ({ call, answer }) => {
    if (call.getPath().endsWith('Collect')) return answer('ok');
    mails.count++;
    if (mails.isHalfAnswered) call.write({ text: 'half' });
  });
  const client = stock.connect();
  return async (name) => {
    if (name !== 'mail') return ask(client, 'collect');
    return mails.isHalfAnswered ? client.watch({}).toArray() : ask(client, 'get');
  };
}

async function connectHttp({ client, retries }: Case, mails: Mails, after: Defer): Promise<Send> {
  const server = createServer(({ url }, response) => {
    if (nameIn(url) !== 'mail') return void response.end('ok');
    mails.count++;
    if (mails.isHalfAnswered) response.write('half');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  after(() => server.close().closeAllConnections());
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const sender = SENDERS[client];
  if (sender?.prepare) after(sender.prepare());
  if (!sender?.bindsItself) after(bindAllHttp());
  if (sender) return sender.connect(origin, retries);
  const http = new HttpService();
  return (name) =>
    new Promise<void>((resolve) => {
      http.get(`${origin}/${name}`, { proxy: false }).pipe(finalize(resolve)).subscribe();
    });
}

/** The limit is a real one. Gives nothing if it passed before the mail had come to its stage. */
async function play(given: Case, limit: number, after: Defer) {
  const { client, stage, cleanUpTimeout } = given;
  const mails = { count: 0, isHalfAnswered: stage === 'in the middle of the body' };
  const send = await (client === 'gRPC' ? connectGrpc(mails, after) : connectHttp(given, mails, after));
  await send('warm-up');
  const signal = () => {
    let resolve!: () => void;
    return Object.assign(new Promise<void>((given) => (resolve = given)), { resolve: () => resolve() });
  };
  const [timedOut, mailEnded] = [signal(), signal()];

  @Injectable()
  class Orders {
    @Timeout(limit)
    async place() {
      if (stage === 'before it begins') await timedOut;
      void this.sendMail();
      await (stage === 'before it begins' ? mailEnded : sleep('1h'));
    }

    async sendMail() {
      try {
        await send('mail');
      } finally {
        mailEnded.resolve();
      }
    }
  }
  @Module({ imports: [TimeboxModule.forRoot({ cleanUpTimeout, metrics: false })], providers: [Orders] })
  class AppModule {}

  const logs: string[] = [];
  const note = (line: string) => line.startsWith('Orders.place timed out') || logs.push(line);
  const app = await NestFactory.createApplicationContext(AppModule, {
    logger: { log() {}, warn: note, error: note },
  });
  after(() => app.close());
  const placed = app.get(Orders).place();
  placed.catch(timedOut.resolve);
  await Promise.race([timedOut, delay(limit / 2)]);
  const isAtStage = stage === 'before it begins' || mails.count > 0;
  await mailEnded;
  // rxjs throws from a timer of its own.
  await delay(5);
  await turn();
  return isAtStage ? { logs, mails: mails.count } : undefined;
}

async function answer(given: Case) {
  for (let limit = 40; ; limit *= 2) {
    const undos: (() => unknown)[] = [];
    const result = await play(given, limit, (undo) => undos.unshift(undo));
    for (const undo of undos) await undo();
    if (result) return process.send!(result);
  }
}

process.on('message', (given: Case) => void answer(given));
process.on('disconnect', () => process.exit());
process.send!('ready');
