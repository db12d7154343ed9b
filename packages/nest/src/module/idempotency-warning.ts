import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Application } from '../application/application.js';
import { methodsOn } from '../methods/declarations.js';

interface Wrapper {
  readonly subtype?: string | undefined;
  readonly metatype?: unknown;
  readonly instance?: unknown;
}

/** Nest keeps no wrapper for an instance that was given to `@UseInterceptors`. */
function givenAsInstances({ metatype }: Wrapper): unknown[] {
  if (typeof metatype !== 'function') return [];
  const methods = [...methodsOn(metatype.prototype as object).values()].map(
    ({ descriptor }): unknown => descriptor.value,
  );
  return [metatype, ...methods].flatMap(
    (target) => (Reflect.getMetadata('__interceptors__', target as object) ?? []) as unknown[],
  );
}

function interceptorNames(modules: ModulesContainer, config: ApplicationConfig): string[] {
  const local = [...modules.values()]
    .flatMap((module): Wrapper[] => [...module.injectables.values()])
    .filter(({ subtype }) => subtype === 'interceptor');
  const wrappers: Wrapper[] = [...local, ...config.getGlobalRequestInterceptors()];
  const given = [...modules.values()].flatMap((module) =>
    [...module.controllers.values()].flatMap(givenAsInstances),
  );
  const instances = [
    ...config.getGlobalInterceptors(),
    ...given,
    ...wrappers.map(({ instance }) => instance),
  ];
  const types = [
    ...instances.map((instance) => (Object.getPrototypeOf(instance ?? {}) as object | null)?.constructor),
    ...wrappers.map(({ metatype }) => metatype),
  ];
  return types.map((type) => (typeof type === 'function' ? type.name : ''));
}

/** Such an interceptor takes a timeout for the handler's end, unless `idempotencyHeader` is set. */
export function warnOfIdempotencyInterceptor(
  { settings, runtime }: Application,
  modules: ModulesContainer,
  config: ApplicationConfig,
): void {
  if (settings.idempotencyHeader !== undefined) return;
  const name = interceptorNames(modules, config).find((it) => it.includes('Idempoten'));
  if (name === undefined) return;
  runtime.log.always(
    `${name} hears of a timeout while the handler still runs. If it then frees the key, the client's next try runs ` +
      "the handler again. Set the module option idempotencyHeader to the name of the key's header, such as 'Idempotency-Key'",
  );
}
