import { Logger, RequestMethod, type VersioningOptions } from '@nestjs/common';
import type { AbstractHttpAdapter, ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
import { patchMethod } from '../application/patch.js';
import type { Class } from '../methods/declarations.js';

/** A method and a path template, as the platform's router reports them for a request. */
export interface HttpRoute {
  readonly method: string;
  readonly template: string;
}

type Version = VersioningOptions['defaultVersion'];
type PathParts = Parameters<RoutePathFactory['create']>[0];

const MODULE_PATH = '__module_path__';
const VERSION = '__version__';

/** `@All()` takes any method. These are the ones that it is likely to get. */
const COMMON_METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

function pathsOf(target: object): string[] {
  const paths = [Reflect.getMetadata('path', target) as string | string[]].flat();
  return paths.map((path) => (path === '' || /^\{?\//.test(path) ? path : `/${path}`));
}

/** Works out where Nest has mounted a handler, through the class that Nest itself uses for that. */
export class HttpRoutes {
  private constructor(
    private readonly factory: RoutePathFactory,
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig,
    private readonly adapter: Partial<AbstractHttpAdapter>,
  ) {}

  /** Undefined if this Nest has no such class. */
  static async load(
    modules: ModulesContainer,
    config: ApplicationConfig,
    adapter: AbstractHttpAdapter,
  ): Promise<HttpRoutes | undefined> {
    try {
      const internal = await import('@nestjs/core/router/route-path-factory.js');
      return new HttpRoutes(new internal.RoutePathFactory(config), modules, config, adapter);
    } catch {
      return undefined;
    }
  }

  of(module: Class, controller: Class, handler: object): HttpRoute[] {
    const requestMethod = Reflect.getMetadata('method', handler) as RequestMethod;
    const methods = requestMethod === RequestMethod.ALL ? COMMON_METHODS : [RequestMethod[requestMethod]];
    const shared = this.sharedParts(module, controller, handler);
    return pathsOf(controller)
      .flatMap((ctrlPath) => pathsOf(handler).map((methodPath) => ({ ...shared, ctrlPath, methodPath })))
      .flatMap((parts) => this.factory.create(parts, requestMethod))
      .map((path) => this.normalize(path))
      .flatMap((template) => methods.map((method) => ({ method, template })));
  }

  /** What all paths of one handler have in common. */
  private sharedParts(module: Class, controller: Class, handler: object): PathParts {
    const versioningOptions = this.config.getVersioning();
    const controllerVersion = Reflect.getMetadata(VERSION, controller) as Version;
    const modulePath: unknown =
      Reflect.getMetadata(MODULE_PATH + this.modules.applicationId, module) ??
      Reflect.getMetadata(MODULE_PATH, module);
    return {
      globalPrefix: this.config.getGlobalPrefix(),
      modulePath,
      versioningOptions,
      controllerVersion: versioningOptions && (controllerVersion ?? versioningOptions.defaultVersion),
      methodVersion: Reflect.getMetadata(VERSION, handler) as Version,
    } as PathParts;
  }

  /** From Nest 11 on, the Express adapter rewrites old wildcards. It has warned of each already. */
  private normalize(path: string): string {
    const restoreWarnings = patchMethod(Logger.prototype, 'warn', () => () => undefined);
    try {
      return this.adapter.normalizePath?.(path) ?? path;
    } finally {
      restoreWarnings();
    }
  }
}
