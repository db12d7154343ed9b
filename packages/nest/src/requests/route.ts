import type { ExecutionContext } from '@nestjs/common';
import type { Application } from '../application/application.js';
import { coverageOf } from '../methods/callables.js';
import { declarationsOn, methodsOn, type Class } from '../methods/declarations.js';
import { handlerOf } from '../transports/handlers.js';
import type { Route } from '../transports/route.js';
import { OWN_ROUTE } from '../routes/own-route.js';

const UNKNOWN: Route = {
  name: 'unknown',
  entry: undefined,
  operation: undefined,
  endless: false,
  own: false,
};

export class Routes {
  private readonly routes = new WeakMap<object, WeakMap<object, Route>>();

  constructor(private readonly application: Application) {}

  of(context: ExecutionContext): Route {
    const type = context.getClass() as Class | undefined;
    const handler = context.getHandler() as { name: string } | undefined;
    if (typeof type !== 'function' || typeof handler !== 'function') return { ...UNKNOWN };
    let byHandler = this.routes.get(type);
    if (!byHandler) this.routes.set(type, (byHandler = new WeakMap()));
    let route = byHandler.get(handler);
    if (!route) byHandler.set(handler, (route = this.read(type, handler)));
    return route;
  }

  private read(type: Class, handler: { name: string }): Route {
    // Someone else's decorator may have replaced the function with one of another name, and a library may have bound it.
    const key =
      [...methodsOn(type.prototype)].find(([, method]) => method.descriptor.value === handler)?.[0] ??
      handler.name.replace(/^bound /, '');
    const declaration = declarationsOn(type.prototype).find((declared) => declared.key === key);
    const { application } = this;
    const entry = handlerOf(type, key, handler);
    return {
      name: `${type.name}.${key}`,
      entry,
      operation:
        declaration &&
        coverageOf(application, declaration, type, application.wovenClasses.get(type))?.operation,
      endless: entry?.endless === true,
      own: Reflect.hasMetadata(OWN_ROUTE, type),
    };
  }
}
