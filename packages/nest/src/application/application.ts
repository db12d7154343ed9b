import { Logger } from '@nestjs/common';
import { Configuration, releaseTimer, Runtime, type Callable } from '../../../core/src/index.js';
import { Exporter } from '../../../prometheus/src/index.js';
import type { Class, Declaration } from '../methods/declarations.js';
import { createCallable } from '../methods/operation-spec.js';
import { parseModuleOptions, type ModuleSettings } from './options.js';

/** The injection token of the {@link Application}. */
export const APPLICATION = Symbol.for('nestjs-timebox.application');

/** The injection token of the {@link Link}, and the property in which a decorated instance holds it. */
export const LINK = Symbol.for('nestjs-timebox.link');

/**
 * Leads from an instance to its application. It depends on nothing, so a decorated provider can be among the
 * dependencies of `forRootAsync` without a cycle.
 */
export interface Link {
  application: Application;
}

/** The applications that are open, oldest first. */
const open: Application[] = [];
let standalone: Application | undefined;

/** What the module keeps for one Nest application. */
export class Application {
  readonly runtime: Runtime;
  readonly exporter: Exporter | undefined;
  private readonly callables = new WeakMap<Declaration, WeakMap<Class, Callable | null>>();

  constructor(
    readonly settings: ModuleSettings,
    isStandalone = false,
  ) {
    const { defaults, policies, overrides, metrics, stateStore } = settings;
    this.runtime = new Runtime({
      configuration: new Configuration(defaults, policies, overrides),
      buckets: metrics ? metrics.buckets : undefined,
      sink: new Logger('Timebox'),
      stateStore,
      standalone: isStandalone,
    });
    this.exporter = metrics ? new Exporter(this.runtime, metrics) : undefined;
  }

  static open(settings: ModuleSettings): Application {
    const application = new Application(settings);
    open.push(application);
    return application;
  }

  /** For code that runs with no module: default settings and no metrics. */
  static get standalone(): Application {
    return (standalone ??= new Application(parseModuleOptions({ metrics: false }, 'standalone'), true));
  }

  /**
   * For what Nest injects nothing into: static methods, instances made with `new`, constructors and
   * `withTimeout`. They join the application that was opened last.
   */
  static get latest(): Application {
    return open.at(-1) ?? Application.standalone;
  }

  /** The open application that a scope's runtime belongs to. */
  static of(runtime: Runtime): Application | undefined {
    return open.find((application) => application.runtime === runtime);
  }

  /** How a method is called on instances of a class. Null if no policy covers it there. */
  callableFor(declaration: Declaration, type: Class): Callable | null {
    let byClass = this.callables.get(declaration);
    if (!byClass) this.callables.set(declaration, (byClass = new WeakMap()));
    let callable = byClass.get(type);
    if (callable === undefined)
      byClass.set(type, (callable = createCallable(this.runtime, declaration, type)));
    return callable;
  }

  close(): void {
    const index = open.indexOf(this);
    if (index >= 0) open.splice(index, 1);
    this.exporter?.close();
    this.runtime.close();
    releaseTimer();
  }
}
