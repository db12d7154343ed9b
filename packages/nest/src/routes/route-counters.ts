import type { AbstractHttpAdapter, ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Runtime } from '../../../core/src/index.js';
import { classOf, methodsOn, type Class, type ProviderWrapper } from '../methods/declarations.js';
import { handlerOf, type Handler } from '../transports/handlers.js';
import { HttpRoutes } from './http-routes.js';
import { OWN_ROUTE } from './own-route.js';

/** They must equal those that the transport gives a request, or a series stays at zero beside the real one. */
type Labels = [transport: string, method: string, route: string];

interface HandlerMethod {
  readonly type: Class;
  readonly key: string;
  readonly fn: object;
  readonly handler: Handler;
}

function handlersOf(wrapper: ProviderWrapper): HandlerMethod[] {
  // A class that is made for each request has a bare object with the right prototype here.
  const instance: unknown = wrapper.instance;
  const type = typeof instance === 'object' && instance !== null ? classOf(instance) : undefined;
  if (!type || Reflect.hasMetadata(OWN_ROUTE, type)) return [];
  return [...methodsOn(type.prototype)].flatMap(([key, { descriptor }]) => {
    const fn = descriptor.value as object;
    const handler = handlerOf(type, key, fn);
    return handler ? [{ type, key, fn, handler }] : [];
  });
}

function controllerLabels(
  { type, key, fn, handler }: HandlerMethod,
  module: Class,
  httpRoutes: HttpRoutes | undefined,
): Labels[] {
  if (handler.kind === 'rpc')
    return [['rpc', handler.method ?? '', handler.pattern ?? `${type.name}.${key}`]];
  if (handler.kind !== 'http' || !httpRoutes) return [];
  return httpRoutes.of(module, type, fn).map(({ method, template }) => ['http', method, template]);
}

/** A field resolver is left out: it is counted only under `fieldResolverEnhancers`, by the operation that reaches it. */
function providerLabels({ type, key, fn, handler }: HandlerMethod): Labels[] {
  if (handler.kind === 'ws' && Reflect.hasMetadata('websockets:is_gateway', type))
    return [['ws', 'message', handler.pattern ?? `${type.name}.${key}`]];
  if (handler.kind !== 'graphql') return [];
  const rootType = Reflect.getMetadata('graphql:resolver_type', fn) as string;
  const field = (Reflect.getMetadata('graphql:resolver_name', fn) as string | undefined) ?? key;
  return [['graphql', rootType.toLowerCase(), `${rootType}.${field}`]];
}

/**
 * Makes every handler's counters exist at zero, since Prometheus's `increase()` misses whatever a series has counted
 * before its first scrape. It never throws. An application with no HTTP server has no `adapter`.
 */
export async function createRouteCounters(
  runtime: Runtime,
  modules: ModulesContainer,
  config: ApplicationConfig,
  adapter: AbstractHttpAdapter | undefined,
): Promise<void> {
  const httpRoutes = adapter ? await HttpRoutes.load(modules, config, adapter) : undefined;
  const create = (wrapper: ProviderWrapper, labelsOf: (method: HandlerMethod) => Labels[]): void => {
    try {
      for (const labels of handlersOf(wrapper).flatMap(labelsOf)) runtime.requestStatsFor(...labels);
    } catch {
      // The counters of this class appear with their first request.
    }
  };
  for (const { metatype, controllers, providers } of modules.values()) {
    for (const wrapper of controllers.values())
      create(wrapper, (method) => controllerLabels(method, metatype, httpRoutes));
    for (const wrapper of providers.values()) create(wrapper, providerLabels);
  }
}
