import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import { TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, LINK, type Application, type Link } from './application.js';
import { discoverMethods } from './methods/discovery.js';
import { TimeboxFilter } from './requests/timebox.filter.js';
import { TimeboxInterceptor } from './requests/timebox.interceptor.js';

/** Ties the application to Nest's boot and shutdown. */
@Injectable()
export class Lifecycle implements OnModuleInit, OnApplicationShutdown {
  private readonly interceptor: TimeboxInterceptor;

  constructor(
    @Inject(APPLICATION) private readonly application: Application,
    @Inject(LINK) private readonly link: Link,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) config: ApplicationConfig,
    @Inject(HttpAdapterHost) adapterHost: HttpAdapterHost,
  ) {
    const twin = config.getGlobalInterceptors().find((other) => other instanceof TimeboxInterceptor);
    if (twin) {
      twin.application.close();
      application.close();
      throw new TimeboxConfigError(
        'TimeboxModule is imported twice. It is global: import it in the root module only',
      );
    }
    // Added now, and not as APP_INTERCEPTOR and APP_FILTER, to come before the application's own whatever the
    // order of modules. That makes the interceptor the outermost, and the filter the last resort.
    this.interceptor = new TimeboxInterceptor(application);
    config.addGlobalInterceptor(this.interceptor);
    config.addGlobalFilter(new TimeboxFilter(adapterHost));
  }

  onModuleInit(): void {
    const { runtime } = this.application;
    try {
      discoverMethods(this.modules, this.link);
      runtime.checkOverrides(runtime.configuration.overrides.keys(), 'TimeboxModule: overrides');
    } catch (error) {
      // Nobody closes an application that did not boot.
      this.application.close();
      throw error;
    }
  }

  onApplicationShutdown(): void {
    this.interceptor.requests.endAll();
    this.application.close();
  }
}
