import type { ModulesContainer } from '@nestjs/core';
import { methodsOn, type Class } from '../methods/declarations.js';
import { handlerOf, type HandlerKind } from '../transports/handlers.js';
import { loadExceptionClasses } from '../transports/exception-classes.js';

const INTERCEPTORS = '__interceptors__';
const FILTERS = '__exceptionFilters__';

/** Puts an enhancer first among those of a class or method. Returns what takes it off again. */
function prepend(key: string, target: object, enhancer: object): () => void {
  // One of its class that is there already belongs to an application that has read it by now.
  const others = (drop: (other: object) => boolean): object[] =>
    ((Reflect.getMetadata(key, target) ?? []) as object[]).filter((other) => !drop(other));
  const rest = others((other) => other instanceof enhancer.constructor);
  Reflect.defineMetadata(key, [enhancer, ...rest], target);
  return () =>
    Reflect.defineMetadata(
      key,
      others((other) => other === enhancer),
      target,
    );
}

/** The application's handlers of messages and GraphQL operations, found before Nest registers any of them. */
export class MessageHandlers {
  private readonly gateways = new Set<object>();
  private readonly methods = new Set<object>();
  private undo: (() => void)[] = [];

  /** Not left to `onModuleInit`: a hybrid application's microservices take messages before that. */
  static async find(modules: ModulesContainer): Promise<MessageHandlers> {
    const found = new MessageHandlers();
    const kinds = new Set<HandlerKind>();
    for (const { providers, controllers } of modules.values()) {
      for (const { metatype } of [...providers.values(), ...controllers.values()]) {
        const type = metatype as Class | null | undefined;
        if (!type?.prototype) continue;
        // On a class that is a controller too, an enhancer would reach its HTTP routes.
        const isController = Reflect.hasMetadata('path', type);
        for (const [key, { descriptor }] of methodsOn(type.prototype)) {
          const kind = handlerOf(type, key, descriptor.value)?.kind;
          if (kind) kinds.add(kind === 'field' ? 'graphql' : kind);
          if (kind === 'ws' && !isController) found.gateways.add(type);
          else if (kind === 'ws' || kind === 'rpc') found.methods.add(descriptor.value as object);
        }
      }
    }
    for (const kind of kinds) await loadExceptionClasses(kind);
    return found;
  }

  /**
   * Binds the enhancers where global ones do not reach. Gateways get no global filter, nor a global interceptor
   * before Nest 12; a hybrid application's microservices get neither without `inheritAppConfig`.
   * Those get no filter here, since it would come before the application's global ones.
   */
  bind(interceptor: object, filter: object): void {
    this.undo = [
      ...[...this.gateways, ...this.methods].map((target) => prepend(INTERCEPTORS, target, interceptor)),
      ...[...this.gateways].map((gateway) => prepend(FILTERS, gateway, filter)),
    ];
  }

  /** The classes outlive the application. */
  unbind(): void {
    for (const undo of this.undo.splice(0)) undo();
  }
}
