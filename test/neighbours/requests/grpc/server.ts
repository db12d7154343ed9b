import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { it, type TestContext } from 'node:test';
import { Controller, Module, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Transport, type GrpcOptions } from '@nestjs/microservices';
import { sleep, TimeboxModule, TimeboxService, type TimeboxModuleOptions } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { connect } from './client.js';
import { PROTO, UNARY, type Handler, type Method, type Work } from './methods.js';

const folder = mkdtempSync(join(tmpdir(), 'timebox-grpc-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
const protoPath = join(folder, 'shop.proto');
writeFileSync(protoPath, PROTO);
let servers = 0;

/** Those in which global filters reach the handlers. */
export const INHERITING_HOSTS = ['a microservice', 'a hybrid application'] as const;
export const HOSTS = [...INHERITING_HOSTS, 'a hybrid application without inheritAppConfig'] as const;

/** The options of a test that would wait for ever if it were wrong. */
export const MAY_HANG = { timeout: 5000 };

/** Ends only when its scope aborts. */
export const hang = () => sleep('1m');

export interface ServerOptions {
  host?: (typeof HOSTS)[number];
  method?: Method;
  /** `false` is plain Nest. */
  timebox?: TimeboxModuleOptions | false;
  work?: Work;
  /** In place of `work`. */
  handler?: Handler;
  /** Written above and beneath Nest's decorator. */
  above?: unknown[];
  beneath?: unknown[];
  guard?: () => unknown;
}

function controllerFor({ method = UNARY, work = () => 'done', ...options }: ServerOptions) {
  const { handler = method.handlerFor(work), above = [], beneath = [], guard } = options;
  @Controller()
  class OrdersController {}
  const guards = guard ? [UseGuards({ canActivate: async () => (await guard(), true) })] : [];
  const decorators = [...guards, ...above, method.decorator('Orders', method.rpc), ...beneath];
  const { prototype } = OrdersController;
  const descriptor = { value: handler, writable: true, configurable: true };
  Object.defineProperty(prototype, 'handle', descriptor);
  const decorated = Reflect.decorate(decorators as MethodDecorator[], prototype, 'handle', descriptor);
  Object.defineProperty(prototype, 'handle', decorated);
  return OrdersController;
}

/** Serves one method, `OrdersController.handle`, until the test ends. Returns a client of it. */
export async function serve(t: TestContext, options: ServerOptions) {
  const { host = 'a microservice', method = UNARY, timebox = {} } = options;
  const registry = new Registry();
  const ours = timebox
    ? [TimeboxModule.forRoot({ shutdownTimeout: 10, ...timebox, metrics: { registry } })]
    : [];
  @Module({ imports: ours, controllers: [controllerFor(options)] })
  class AppModule {}

  // Nest does not tell which port it was given, and a socket file cannot be taken by another process.
  const url = `unix:${join(folder, `${++servers}.sock`)}`;
  const grpc: GrpcOptions = { transport: Transport.GRPC, options: { url, package: 'shop', protoPath } };
  const quiet = { logger: false, abortOnError: false } as const;
  const client = connect(url, protoPath, method.rpc);
  t.after(client.disconnect);

  const app =
    host === 'a microservice'
      ? await NestFactory.createMicroservice(AppModule, { ...grpc, ...quiet })
      : await NestFactory.create(AppModule, quiet);
  t.after(() => app.close());
  if ('connectMicroservice' in app && host !== 'a microservice') {
    app.connectMicroservice(grpc, { inheritAppConfig: host === 'a hybrid application' });
    await app.startAllMicroservices();
    await app.init();
  } else {
    await (app as { listen(): Promise<unknown> }).listen();
  }
  return { ...client, registry, service: () => app.get(TimeboxService) };
}

/** Makes two tests of one scenario: one on plain Nest, and one with the module and these options. */
export function twins(
  title: string,
  options: TimeboxModuleOptions,
  scenario: (t: TestContext, timebox: TimeboxModuleOptions | false) => Promise<void>,
) {
  it(`${title} (plain)`, MAY_HANG, (t) => scenario(t, false));
  it(`${title} (with the module)`, MAY_HANG, (t) => scenario(t, options));
}
