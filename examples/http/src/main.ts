import 'reflect-metadata';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import axios from 'axios';
import { TimeboxModule, Timeout } from 'nestjs-timebox';
import { bindAllHttp } from 'nestjs-timebox/http';

// A supplier that never answers.
const supplier = createServer(({ headers, socket, url }) => {
  console.log(`${url}: the supplier was told it has ${String(headers['x-timeout-ms'])} ms`);
  socket.once('close', () => console.log(`${url}: the supplier saw its socket close`));
});
await once(supplier.listen(0, '127.0.0.1'), 'listening');
const origin = `http://127.0.0.1:${(supplier.address() as AddressInfo).port}`;

const undo = bindAllHttp({ propagateTo: [origin] });

// Neither method passes a signal.
@Injectable()
class Prices {
  @Timeout('1s')
  async withFetch(): Promise<unknown> {
    return (await fetch(`${origin}/fetch`)).json();
  }

  @Timeout('1s')
  async withAxios(): Promise<unknown> {
    return (await axios.get<unknown>(`${origin}/axios`, { proxy: false })).data;
  }
}

@Module({ imports: [TimeboxModule.forRoot()], providers: [Prices] })
class AppModule {}

const app = await NestFactory.createApplicationContext(AppModule, { logger: false });
const prices = app.get(Prices);
const report = (error: unknown): void => console.log(`The caller got ${String(error)}`);
await Promise.all([prices.withFetch().catch(report), prices.withAxios().catch(report)]);

undo();
await app.close();
// fetch opens a spare connection after an abort, and the server would wait for it.
setTimeout(() => supplier.close().closeAllConnections(), 100);
