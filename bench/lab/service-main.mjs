// A Nest service whose one handler waits for 5 ms, and then computes.
import 'reflect-metadata';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, Get, Module, ServiceUnavailableException } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { SERVICES } from './services.mjs';
import { serve } from './worker.mjs';

await serve(async ({ scenario, contender }, started) => {
  const { guard, imports, setUp, isExpress } = SERVICES[contender];
  async function work() {
    await delay(5);
    for (const until = performance.now() + scenario.cpu; performance.now() < until;);
    return 'done';
  }
  const guarded = (await guard?.(work)) ?? work;
  const refusal = new ServiceUnavailableException();
  class Routes {
    async get() {
      return guarded().catch(() => Promise.reject(refusal));
    }
  }
  Get()(Routes.prototype, 'get', Object.getOwnPropertyDescriptor(Routes.prototype, 'get'));
  Controller()(Routes);
  class AppModule {}
  Module({ imports: await imports?.(), controllers: [Routes] })(AppModule);
  const app = await NestFactory.create(AppModule, isExpress ? new ExpressAdapter() : new FastifyAdapter(), {
    logger: false,
  });
  await setUp?.(app);
  await app.listen(0, '127.0.0.1');
  await started({ port: app.getHttpServer().address().port });
  return () => [];
});
