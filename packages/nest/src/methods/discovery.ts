import type { ModulesContainer } from '@nestjs/core';
import { LINK, type Link } from '../application/link.js';
import { coverageOf } from './callables.js';
import { declarationsOn, type Class } from './declarations.js';
import { wrapMethodsOfHeir } from './wrap.js';

/**
 * Assembles the pipeline of every decorated method in the application, so that wrong settings stop the boot
 * and counters exist at zero. It also links the instances that Nest did not construct: those of factory and
 * value providers.
 */
export function discoverMethods(modules: ModulesContainer, link: Link): void {
  for (const { providers, controllers, injectables, middlewares } of modules.values()) {
    for (const { instance } of [providers, controllers, injectables, middlewares].flatMap((all) => [
      ...all.values(),
    ])) {
      // A provider that is made for each request has a bare object with the right prototype here.
      if (typeof instance !== 'object' || instance === null) continue;
      const prototype = Object.getPrototypeOf(instance) as { constructor?: Class } | null;
      const type = prototype?.constructor;
      if (!prototype || typeof type !== 'function') continue;
      const methods = declarationsOn(prototype);
      if (methods.length > 0) {
        Reflect.set(instance, LINK, link);
        wrapMethodsOfHeir(type);
      }
      for (const declaration of [...methods, ...declarationsOn(type)])
        coverageOf(link.application, declaration, type);
    }
  }
}
