import { AsyncLocalStorage } from 'node:async_hooks';
import type { Server } from 'node:http';
import type { TestContext } from 'node:test';
import type { NestInterceptor } from '@nestjs/common';
import { TimeboxModule } from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { tap } from 'rxjs';
import { startApp } from '../../nest.js';
import { LIMIT } from '../support/clock.js';
import { onCrash } from '../support/crashes.js';
import { NaiveFilter } from '../support/naive-filter.js';
import type { Setting } from './plans.js';
import { routesFor } from './routes.js';
import type { Visit } from './visit.js';

const current = new AsyncLocalStorage<Visit>();

/** Starts the application of a setting, which notes on each visit what it sees of it. */
export async function serve(t: TestContext, setting: Setting, visits: Visit[]) {
  const byUrl = new Map(visits.map((visit) => [`/${visit.plan.name}`, visit]));
  const visitOf = (request: { url?: string }) => byUrl.get(request.url!)!;
  const registry = new Registry();
  const interceptor: NestInterceptor = {
    intercept(context, next) {
      const visit = visitOf(context.switchToHttp().getRequest());
      const hear = () => visit.endingsOwed--;
      visit.endingsOwed++;
      return next.handle().pipe(tap({ complete: hear, error: hear }));
    },
  };
  const filter = new NaiveFilter((error, request) => {
    const { caught, response } = visitOf(request);
    caught.push({ error, late: response!.headersSent || response!.req.socket.destroyed });
  });
  const { app, url, close } = await startApp(undefined, {
    platform: setting.platform,
    controllers: [routesFor(visits)],
    timebox: false,
    imports: setting.ours ? [TimeboxModule.forRoot({ requestTimeout: LIMIT, metrics: { registry } })] : [],
    setup: (app) => {
      // Otherwise Express prints what a filter throws.
      if (setting.platform === 'express') app.getHttpAdapter().getInstance().set('env', 'test');
      if (setting.filter) app.useGlobalFilters(filter);
      if (setting.interceptor) app.useGlobalInterceptors(interceptor);
    },
  });
  const server: Server = app.getHttpServer();
  t.after(() => {
    server.closeAllConnections();
    return close();
  });

  const seen = { sockets: 0, strayCrashes: [] as unknown[] };
  server.on('connection', (socket) => {
    seen.sockets++;
    socket.on('close', () => seen.sockets--);
  });
  server.prependListener('request', (request, response) => {
    visitOf(request).response = response;
    current.enterWith(visitOf(request));
  });
  onCrash(t, (error) => (current.getStore()?.crashes ?? seen.strayCrashes).push(error));
  return { url, registry, seen };
}
