import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { ModuleRef, ModulesContainer } from '@nestjs/core';
import { isRecord } from '../../../core/src/index.js';
import type { MetricsRegistry } from '../../../prometheus/src/index.js';
import { Application, APPLICATION } from '../application/application.js';
import { asyncOptionProviders } from '../application/async-options.js';
import { LINK, linkTo, type Link } from '../application/link.js';
import { OwnModule } from '../application/own-module.js';
import { weaveEarly } from './early-weaving.js';
import { Lifecycle } from './lifecycle.js';
import {
  parseModuleOptions,
  type TimeboxModuleAsyncOptions,
  type TimeboxModuleOptions,
  type TimeboxOptionsFactory,
} from '../application/options.js';
import { wrapHeirs } from '../methods/discovery.js';
import { MessageHandlers } from '../requests/message-handlers.js';
import { metricsController, routeMetrics } from '../routes/metrics.controller.js';
import { ProviderMarking } from './provider-marking.js';
import { TimeboxService } from './timebox.service.js';
import { Weaving } from './weaving.js';

const OPTIONS = Symbol('TimeboxModuleOptions');

const EARLY_WEAVING = Symbol('TimeboxEarlyWeaving');

const weaving: Provider = {
  provide: Weaving,
  inject: [APPLICATION, ModulesContainer, ModuleRef],
  useFactory: (application: Application, modules: ModulesContainer, moduleRef: ModuleRef) =>
    new Weaving(application, modules, moduleRef),
};

const providerMarking: Provider = {
  provide: ProviderMarking,
  // After the lifecycle, whose weaving decides which instances have wrapped methods.
  inject: [APPLICATION, ModulesContainer, ModuleRef, Lifecycle],
  useFactory: (application: Application, modules: ModulesContainer, moduleRef: ModuleRef) =>
    new ProviderMarking(application, modules, moduleRef),
};

const messageHandlers: Provider = {
  provide: MessageHandlers,
  // After weaving, which may replace the handlers.
  inject: [ModulesContainer, Weaving],
  useFactory: (modules: ModulesContainer) => MessageHandlers.find(modules),
};

/** Import it once, in the root module. It is global, and installs the interceptor and the metrics. */
@Module({})
@OwnModule()
export class TimeboxModule {
  // In each pair prom-client's signature is the last, since `Parameters<typeof TimeboxModule.forRoot>` reads that one.
  static forRoot(options?: TimeboxModuleOptions<MetricsRegistry>): DynamicModule;
  static forRoot(options?: TimeboxModuleOptions): DynamicModule;
  static forRoot(options: TimeboxModuleOptions<MetricsRegistry> = {}): DynamicModule {
    // Through a factory, because Nest 10 serialises a dynamic module's values to name it.
    const useFactory = (): unknown => options;
    const stopWeavingEarly = weaveEarly(options, useFactory);
    return createModule(
      'forRoot',
      [
        { provide: OPTIONS, useFactory },
        { provide: EARLY_WEAVING, inject: [Weaving], useFactory: stopWeavingEarly },
      ],
      [],
      isRecord(options) && isRecord(options.metrics) && options.metrics.path !== undefined,
    );
  }

  static forRootAsync(options: TimeboxModuleAsyncOptions<MetricsRegistry>): DynamicModule;
  static forRootAsync(options: TimeboxModuleAsyncOptions): DynamicModule;
  static forRootAsync(options: TimeboxModuleAsyncOptions<MetricsRegistry>): DynamicModule {
    const providers = asyncOptionProviders(
      OPTIONS,
      options,
      'TimeboxModule.forRootAsync()',
      (factory: TimeboxOptionsFactory<MetricsRegistry>) => factory.createTimeboxOptions(),
    );
    return createModule('forRootAsync', providers, options.imports ?? [], true);
  }
}

/** Every decorated class waits for the link, so none has been constructed yet, and Nest has read no handler. */
function link(application: Application, modules: ModulesContainer): Link {
  wrapHeirs(modules);
  return linkTo(application);
}

function createModule(
  method: 'forRoot' | 'forRootAsync',
  optionProviders: Provider[],
  imports: DynamicModule['imports'],
  mayServeMetrics: boolean,
): DynamicModule {
  const controller = metricsController();
  const open = (options: unknown, modules: ModulesContainer): Application => {
    const settings = parseModuleOptions(options, `TimeboxModule.${method}()`);
    if (settings.metrics && settings.metrics.path) routeMetrics(controller, settings.metrics.path);
    return Application.open(settings, modules);
  };
  // With forRoot every decorated provider can wait for the application. With forRootAsync one of them may be
  // what the options come from, so the link is there first and is pointed at the application later.
  const linked: Provider[] =
    method === 'forRoot'
      ? [
          { provide: APPLICATION, inject: [OPTIONS, ModulesContainer], useFactory: open },
          {
            provide: LINK,
            inject: [APPLICATION, ModulesContainer],
            useFactory: link,
          },
        ]
      : [
          {
            provide: LINK,
            inject: [ModulesContainer],
            useFactory: (modules: ModulesContainer) => link(Application.standalone, modules),
          },
          {
            provide: APPLICATION,
            inject: [OPTIONS, LINK, ModulesContainer],
            useFactory: (options: unknown, early: Link, modules: ModulesContainer) =>
              (early.application = open(options, modules)),
          },
        ];
  return {
    module: TimeboxModule,
    global: true,
    imports,
    controllers: mayServeMetrics ? [controller] : [],
    providers: [
      ...optionProviders,
      ...linked,
      weaving,
      messageHandlers,
      Lifecycle,
      providerMarking,
      TimeboxService,
    ],
    exports: [APPLICATION, LINK, TimeboxService],
  };
}
