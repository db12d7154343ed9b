import 'reflect-metadata';
import { AsyncResource } from 'node:async_hooks';
import { EventEmitter, once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { after, type TestContext } from 'node:test';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, TimeboxService } from 'nestjs-timebox';
import { bindAllHttp, type BindAllHttpOptions } from 'nestjs-timebox/http';
import { serveHttp } from '../support/loopback-http.js';

const app = await NestFactory.createApplicationContext(TimeboxModule.forRoot(), { logger: false });
const timebox = app.get(TimeboxService);

const open = new Set<AbortController>();
// Or their deadlines would keep the process alive.
after(() => open.forEach((controller) => controller.abort()));

export function bind(t: TestContext, options?: BindAllHttpOptions): void {
  t.after(bindAllHttp(options));
}

/** A scope whose method is still running when the test aborts it, as that of a request that hangs. */
export function openScope() {
  const controller = new AbortController();
  const reason = new Error('stop');
  let context!: AsyncResource;
  const hang = () => new Promise(() => (context = new AsyncResource('scope')));
  timebox.run({ timeout: '1m', signal: controller.signal }, hang).catch(() => undefined);
  open.add(controller);
  return {
    reason,
    run: <T>(fn: () => T): T => context.runInAsyncScope(fn),
    abort: () => controller.abort(reason),
  };
}

export const failure = (work: PromiseLike<unknown>): Promise<any> =>
  Promise.resolve(work).then(
    () => 'no failure',
    (error: unknown) => error,
  );

/** A server whose requests the test answers, one by one. */
export async function manualServer(t: TestContext) {
  const arrivals = new EventEmitter();
  const waiting: [IncomingMessage, ServerResponse][] = [];
  const url = await serveHttp(t, (request, response) => {
    waiting.push([request, response]);
    arrivals.emit('request');
  });
  async function next() {
    while (waiting.length === 0) await once(arrivals, 'request');
    const [request, response] = waiting.shift()!;
    const { socket } = request;
    const closed = new Promise((resolve) => (socket.closed ? resolve(true) : socket.once('close', resolve)));
    return { request, response, closed, port: socket.remotePort };
  }
  return { url, next };
}
