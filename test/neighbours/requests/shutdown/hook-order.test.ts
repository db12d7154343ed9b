import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { Global, Module, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { TimeboxModule } from 'nestjs-timebox';
import { NEST, PLATFORMS } from '../nest.js';
import { MAY_HANG } from './deploy.js';

const HOOKS = ['onModuleDestroy', 'beforeApplicationShutdown', 'onApplicationShutdown'];

/** Closes an app whose root has these imports, and where `feature` imports `nested`. */
async function hooksOf(t: TestContext, platform: string, imports: string[]) {
  const calls: { hook: string; name: string; listening: boolean }[] = [];
  const witness = (name: string) => {
    const record = (hook: string) => calls.push({ hook, name, listening: app.getHttpServer().listening });
    return { provide: name, useValue: Object.fromEntries(HOOKS.map((hook) => [hook, () => record(hook)])) };
  };
  const moduleOf = (name: string, imports: unknown[] = []) => {
    @Module({ imports: imports as Type[], providers: [witness(name)] })
    class Named {}
    return Object.defineProperty(Named, 'name', { value: name });
  };
  const timebox = TimeboxModule.forRoot({ metrics: false });
  timebox.providers?.push(witness('timebox'));
  const global = moduleOf('global');
  Global()(global);
  const modules: Record<string, unknown> = {
    timebox,
    global,
    feature: moduleOf('feature', [moduleOf('nested')]),
  };
  const root = moduleOf(
    'root',
    imports.map((name) => modules[name]),
  );

  const adapter = platform === 'express' ? new ExpressAdapter() : new FastifyAdapter();
  const app = await NestFactory.create(root, adapter, { logger: false, abortOnError: false });
  t.after(() => app.getHttpServer().close());
  await app.listen(0, '127.0.0.1');
  await app.close();
  return calls;
}

// Nest 10 goes from the deepest module to the root, and a global module is like any other. Later majors go from
// the root down, and end with the global modules, the first imported last.
const ORDERS = [
  {
    imports: ['timebox', 'global', 'feature'],
    order:
      NEST === 10
        ? ['nested', 'timebox', 'global', 'feature', 'root']
        : ['root', 'feature', 'nested', 'global', 'timebox'],
  },
  {
    imports: ['feature', 'global', 'timebox'],
    order:
      NEST === 10
        ? ['nested', 'feature', 'global', 'timebox', 'root']
        : ['root', 'feature', 'nested', 'timebox', 'global'],
  },
];

for (const platform of PLATFORMS) {
  describe(`the shutdown hooks of Nest ${NEST} on ${platform}`, () => {
    for (const { imports, order } of ORDERS) {
      it(`run as ${order.join(', ')} for the imports ${imports.join(', ')}`, MAY_HANG, async (t) => {
        const calls = await hooksOf(t, platform, imports);
        assert.deepEqual(
          calls.map(({ hook, name }) => `${hook} ${name}`),
          HOOKS.flatMap((hook) => order.map((name) => `${hook} ${name}`)),
        );
      });
    }

    it('find the server listening, all but onApplicationShutdown', MAY_HANG, async (t) => {
      const calls = await hooksOf(t, platform, ['timebox', 'feature']);
      assert.deepEqual(
        [...new Set(calls.map(({ hook, listening }) => `${hook} ${listening}`))],
        ['onModuleDestroy true', 'beforeApplicationShutdown true', 'onApplicationShutdown false'],
      );
    });
  });
}
