import type { FactoryProvider, InjectionToken, Provider, Type } from '@nestjs/common';
import { checkAsyncOptions } from './options.js';

/** The ways in which `forRootAsync` is told where a module's options come from. */
interface AsyncOptions<Factory> {
  inject?: FactoryProvider['inject'];
  useFactory?: FactoryProvider['useFactory'];
  useClass?: Type<Factory>;
  useExisting?: Type<Factory>;
}

/**
 * Checks the argument of `forRootAsync`, and gives the providers that put the module's options under `token`.
 *
 * @param create - Asks the provider of `useClass` or `useExisting` for the options.
 */
export function asyncOptionProviders<Factory>(
  token: InjectionToken,
  options: AsyncOptions<Factory>,
  place: string,
  create: (factory: Factory) => unknown,
): Provider[] {
  checkAsyncOptions(options, place);
  const { inject = [], useFactory, useClass, useExisting } = options;
  if (useFactory) return [{ provide: token, inject, useFactory }];
  const provider = {
    provide: token,
    inject: [(useClass ?? useExisting) as InjectionToken],
    useFactory: create,
  };
  return useClass ? [provider, useClass] : [provider];
}
