import {
  Controller,
  Get,
  Inject,
  Req,
  Res,
  UseGuards,
  VERSION_NEUTRAL,
  type OnModuleInit,
  type Type,
} from '@nestjs/common';
import { HttpAdapterHost, ModuleRef, type AbstractHttpAdapter, type ApplicationConfig } from '@nestjs/core';
import { GuardChain, OwnRoutes } from '../../nest/src/index.js';
import { Page } from './page.js';

const HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'Cache-Control': 'no-store',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
};

/** A class of its own for each module, because Nest keeps a route's path on the class. It has no route yet. */
export function statusController(): Type {
  const guards = new GuardChain();

  @OwnRoutes()
  @UseGuards(guards)
  @Controller({ version: VERSION_NEUTRAL })
  class TimeboxStatusController implements OnModuleInit {
    constructor(
      @Inject(Page) private readonly page: Page,
      @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
      @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    ) {}

    async onModuleInit(): Promise<void> {
      await guards.load(this.page.settings.guards, this.moduleRef);
    }

    /** Replies by itself, so that no interceptor wraps the text. */
    async serve(@Req() request: unknown, @Res() response: unknown): Promise<void> {
      const { httpAdapter } = this.adapterHost;
      const url = String(httpAdapter.getRequestUrl(request));
      const { status, type, body } = await this.page.answer(new URLSearchParams(/\?.*/.exec(url)?.[0]));
      for (const [name, value] of Object.entries(HEADERS)) httpAdapter.setHeader(response, name, value);
      httpAdapter.setHeader(response, 'Content-Type', `${type}; charset=utf-8`);
      httpAdapter.reply(response, body, status);
    }
  }
  return TimeboxStatusController;
}

interface FastifyConfig {
  ignoreTrailingSlash?: boolean;
  routerOptions?: FastifyConfig;
}

/** Fastify takes a trailing slash for another path, unless told not to: then a second route would be a duplicate. */
function needsSlashRoute(adapter: AbstractHttpAdapter): boolean {
  if (adapter.getType() !== 'fastify') return false;
  const { initialConfig } = adapter.getInstance<{ initialConfig: FastifyConfig }>();
  return !initialConfig.ignoreTrailingSlash && !initialConfig.routerOptions?.ignoreTrailingSlash;
}

export function routeStatus(
  controller: Type,
  path: string,
  adapter: AbstractHttpAdapter,
  config: ApplicationConfig,
): void {
  // An exclusion would miss the second route, and leave it under the prefix, beyond the path's middleware.
  const isUnprefixed = config.getGlobalPrefixOptions().exclude?.some(({ pathRegex }) => pathRegex.test(path));
  // Nest strips one slash from the end of a route.
  const paths = needsSlashRoute(adapter) && !isUnprefixed ? [path, `${path}//`] : [path];
  const prototype = controller.prototype as object;
  Get(paths)(prototype, 'serve', Object.getOwnPropertyDescriptor(prototype, 'serve') as PropertyDescriptor);
}
