import {
  Inject,
  Injectable,
  type BeforeApplicationShutdown,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import {
  ApplicationConfig,
  ExternalContextCreator,
  HttpAdapterHost,
  ModuleRef,
  ModulesContainer,
} from '@nestjs/core';
import {
  checkConfiguration,
  logAdvice,
  TimeboxConfigError,
  warnOfManySeries,
} from '../../../core/src/index.js';
import { APPLICATION, type Application } from '../application/application.js';
import { LINK, type Link } from '../application/link.js';
import { discoverMethods } from '../methods/discovery.js';
import { hookInterceptors } from '../requests/interceptors-hook.js';
import { MessageHandlers } from '../requests/message-handlers.js';
import { SheddingGuard } from '../requests/shedding.guard.js';
import { TimeboxFilter } from '../requests/timebox.filter.js';
import { TimeboxInterceptor } from '../requests/timebox.interceptor.js';
import { createRouteCounters } from '../routes/route-counters.js';
import { afterServerCloses, serverWillWait } from './closing-server.js';
import { warnOfSharedMetricsPort } from './cluster-warning.js';
import { warnOfIdempotencyInterceptor } from './idempotency-warning.js';
import { watchInstances } from './instance-hook.js';
import { LateProviders } from './late-providers.js';
import { Weaving } from './weaving.js';

/** Ties the application to Nest's boot and shutdown. */
@Injectable()
export class Lifecycle
  implements OnModuleInit, OnModuleDestroy, BeforeApplicationShutdown, OnApplicationShutdown
{
  private readonly interceptor: TimeboxInterceptor;
  private readonly unhook: (() => void) | undefined;

  constructor(
    @Inject(APPLICATION) private readonly application: Application,
    @Inject(LINK) private readonly link: Link,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly adapterHost: HttpAdapterHost,
    @Inject(MessageHandlers) private readonly messageHandlers: MessageHandlers,
    @Inject(Weaving) private readonly weaving: Weaving,
    @Inject(ExternalContextCreator) contexts: ExternalContextCreator,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    const twin = config.getGlobalInterceptors().find((other) => other instanceof TimeboxInterceptor);
    if (twin) {
      twin.application.close();
      application.close();
      weaving.close();
      throw new TimeboxConfigError(
        'TimeboxModule is imported twice. It is global: import it in the root module only',
      );
    }
    // Added now, and not as APP_INTERCEPTOR and APP_FILTER, to come before the application's own whatever the
    // order of modules. That makes the interceptor the outermost, and the filter the last resort.
    this.interceptor = new TimeboxInterceptor(application);
    config.addGlobalInterceptor(this.interceptor);
    const filter = new TimeboxFilter(adapterHost);
    config.addGlobalFilter(filter);
    const { shedding, enabled } = application.settings;
    if (shedding && enabled) config.addGlobalGuard(new SheddingGuard(application.runtime, shedding));
    messageHandlers.bind(this.interceptor, filter);
    this.unhook = hookInterceptors(contexts);
    if (!this.unhook) {
      application.runtime.log.warn(
        'hook',
        () =>
          "This version of Nest hides its handlers, so other interceptors hear of a request's timeout only when its handler ends",
      );
    }
  }

  async onModuleInit(): Promise<void> {
    try {
      this.weaving.finish();
      discoverMethods(this.modules, this.link);
      checkConfiguration(this.application.runtime);
    } catch (error) {
      // Nobody closes an application that did not boot.
      this.close();
      throw error;
    }
    const stopWatching = watchInstances(this.moduleRef, new LateProviders(this.application, this.modules));
    if (stopWatching) this.application.onClose(stopWatching);
    if (this.application.settings.enabled) {
      logAdvice(this.application.runtime, this.application.settings.requestTimeout);
      warnOfIdempotencyInterceptor(this.application, this.modules, this.config);
    }
    warnOfSharedMetricsPort(this.application);
    await createRouteCounters(
      this.application.runtime,
      this.modules,
      this.config,
      this.adapterHost.httpAdapter,
    );
    if (this.application.exporter) warnOfManySeries(this.application.runtime);
    // The first call should already find the circuits that are open elsewhere.
    await this.application.runtime.sharing?.link.start();
  }

  // Each step of Nest's shutdown drains again: the hooks in between start work too, and the server takes requests
  // until after the second. Those are left to the server, or they would hold up the hooks and keep the port open.
  onModuleDestroy(): Promise<void> {
    return this.drain(false);
  }

  beforeApplicationShutdown(): Promise<void> {
    // The last requests may time out, and their clean-ups need the pools that `onApplicationShutdown` closes.
    if (this.application.runtime.cleanUpTimeout > 0)
      afterServerCloses(this.adapterHost, () => this.drain(false));
    return this.drain(false);
  }

  async onApplicationShutdown(): Promise<void> {
    await this.drain(true);
    this.interceptor.stragglers.endAll();
    this.close();
  }

  private drain(isLast: boolean): Promise<void> {
    this.application.serverWillWait = serverWillWait(this.adapterHost);
    return this.application.runtime.drain(this.application.settings.shutdownTimeout, isLast);
  }

  private close(): void {
    this.unhook?.();
    this.weaving.close();
    this.messageHandlers.unbind();
    this.application.close();
  }
}
