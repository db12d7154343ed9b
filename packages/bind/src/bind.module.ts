import { Module, type DynamicModule, type Provider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, asyncOptionProviders, OwnModule, type Application } from '../../nest/src/index.js';
import { ApplicationBindings } from './application-bindings.js';
import {
  parseBindOptions,
  type TimeboxBindAsyncOptions,
  type TimeboxBindOptions,
  type TimeboxBindOptionsFactory,
} from './options.js';

const OPTIONS = Symbol('TimeboxBindOptions');

/** In ms. The code that this module binds was not written with cancellation in mind, so its clean-up must run. */
const CLEAN_UP_TIMEOUT = 5000;

/**
 * Makes timeouts stop the application's SQL queries, HTTP requests and gRPC calls. Import it once, beside
 * `TimeboxModule`, whose `cleanUpTimeout` then defaults to `'5s'`.
 *
 * @example imports: [TimeboxModule.forRoot({ requestTimeout: '10s' }), TimeboxBindModule.forRoot()]
 */
@Module({})
@OwnModule()
export class TimeboxBindModule {
  static forRoot(options: TimeboxBindOptions = {}): DynamicModule {
    return createModule('forRoot', [{ provide: OPTIONS, useFactory: () => options }], []);
  }

  static forRootAsync(options: TimeboxBindAsyncOptions): DynamicModule {
    const providers = asyncOptionProviders(
      OPTIONS,
      options,
      'TimeboxBindModule.forRootAsync()',
      (factory: TimeboxBindOptionsFactory) => factory.createTimeboxBindOptions(),
    );
    return createModule('forRootAsync', providers, options.imports ?? []);
  }
}

function createModule(
  method: 'forRoot' | 'forRootAsync',
  optionProviders: Provider[],
  imports: DynamicModule['imports'],
): DynamicModule {
  const open = (
    options: unknown,
    modules: ModulesContainer,
    application: Application | undefined,
  ): ApplicationBindings => {
    const settings = parseBindOptions(options, `TimeboxBindModule.${method}()`);
    if (!application)
      throw new TimeboxConfigError('TimeboxBindModule needs TimeboxModule in the root module');
    if (application.clients)
      throw new TimeboxConfigError('TimeboxBindModule is imported twice. Import it in the root module only');
    application.runtime.cleanUpTimeout = application.settings.cleanUpTimeout ?? CLEAN_UP_TIMEOUT;
    return new ApplicationBindings(application, modules, settings);
  };
  const inject = [OPTIONS, ModulesContainer, { token: APPLICATION, optional: true }];
  return {
    module: TimeboxBindModule,
    // From Nest 11 on, that puts its `onModuleInit` before those of the application's other modules.
    global: true,
    imports,
    providers: [...optionProviders, { provide: ApplicationBindings, inject, useFactory: open }],
  };
}
