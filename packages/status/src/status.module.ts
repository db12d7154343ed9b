import { Inject, Module, type DynamicModule, type NestModule, type Type } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, OwnModule, type Application } from '../../nest/src/index.js';
import { parseStatusOptions, type StatusOptions } from './options.js';
import { Page } from './page.js';
import { routeStatus, statusController } from './status.controller.js';

const CONTROLLER = Symbol('TimeboxStatusController');

/** Serves a read-only, live page of the application's operations. Import it beside `TimeboxModule`. */
@OwnModule()
@Module({})
export class TimeboxStatusModule implements NestModule {
  @Inject(CONTROLLER) private readonly controller!: Type;
  @Inject(Page) private readonly page!: Page;
  @Inject(HttpAdapterHost) private readonly adapterHost!: HttpAdapterHost;
  @Inject(ApplicationConfig) private readonly config!: ApplicationConfig;

  static forRoot(options: StatusOptions): DynamicModule {
    const controller = statusController();
    const open = (application: Application | undefined): Page => {
      const settings = parseStatusOptions(options, 'TimeboxStatusModule.forRoot()');
      if (!application)
        throw new TimeboxConfigError('TimeboxStatusModule needs TimeboxModule in the root module');
      return new Page(application, settings);
    };
    return {
      module: TimeboxStatusModule,
      controllers: [controller],
      providers: [
        { provide: Page, inject: [{ token: APPLICATION, optional: true }], useFactory: open },
        { provide: CONTROLLER, useFactory: () => controller },
      ],
    };
  }

  /** Called by Nest once the platform is known, even in a testing module, and before it reads the routes. */
  configure(): void {
    routeStatus(this.controller, this.page.settings.path, this.adapterHost.httpAdapter, this.config);
  }
}
