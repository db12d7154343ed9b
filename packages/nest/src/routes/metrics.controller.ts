import {
  Controller,
  Get,
  Inject,
  Res,
  UseGuards,
  VERSION_NEUTRAL,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { HttpAdapterHost, ModuleRef } from '@nestjs/core';
import { APPLICATION, type Application } from '../application/application.js';
import { GuardChain } from './guard-chain.js';
import { OwnRoutes } from './own-route.js';

/** A class of its own for each module, because Nest keeps a route's path on the class. It has no route yet. */
export function metricsController(): Type {
  const guards = new GuardChain();

  @OwnRoutes()
  @UseGuards(guards)
  @Controller({ version: VERSION_NEUTRAL })
  class TimeboxMetricsController implements OnModuleInit {
    constructor(
      @Inject(APPLICATION) private readonly application: Application,
      @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
      @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    ) {}

    async onModuleInit(): Promise<void> {
      const { metrics } = this.application.settings;
      await guards.load((metrics && metrics.guards) || [], this.moduleRef);
    }

    /** Replies by itself, so that no interceptor wraps the text. */
    async scrape(@Res() response: unknown): Promise<void> {
      const { httpAdapter } = this.adapterHost;
      const registry = this.application.exporter?.registry;
      if (!registry) return void httpAdapter.reply(response, '', 404);
      const text = await registry.metrics();
      httpAdapter.setHeader(response, 'Content-Type', registry.contentType);
      httpAdapter.reply(response, text, 200);
    }
  }
  return TimeboxMetricsController;
}

/** Gives the controller its route. Nest reads routes after it has made the providers, so options can be async. */
export function routeMetrics(controller: Type, path: string): void {
  const prototype = controller.prototype as object;
  Get(path)(prototype, 'scrape', Object.getOwnPropertyDescriptor(prototype, 'scrape') as PropertyDescriptor);
}
