import { Logger } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { Configuration, releaseTimer, Runtime, type ScopeHost } from '../../../core/src/index.js';
import { Exporter } from '../../../prometheus/src/index.js';
import { AspectProviders } from './aspect-providers.js';
import type { ClientReport } from './client-report.js';
import { parseModuleOptions, type ModuleSettings } from './options.js';
import type { Weave } from './weave-rules.js';

/** The injection token of the {@link Application}. */
export const APPLICATION = Symbol.for('nestjs-timebox.application');

/** The applications that are open, oldest first. */
const open: Application[] = [];
let standalone: Application | undefined;

/** What the module keeps for one Nest application. */
export class Application {
  readonly runtime: Runtime;
  readonly exporter: Exporter | undefined;
  /** Known once the application is closing: its HTTP server will wait for the responses that are open. */
  serverWillWait = false;
  readonly aspects: AspectProviders;
  /** For finding a woven handler's settings by its class. */
  readonly wovenClasses = new WeakMap<object, Weave>();
  /** Set by `TimeboxBindModule`. */
  clients: (() => ClientReport[]) | undefined = undefined;
  private readonly undos: (() => void)[] = [];

  constructor(
    readonly settings: ModuleSettings,
    /** Undefined for code that runs with no module. */
    modules?: ModulesContainer,
  ) {
    const { defaults, policies, overrides, metrics, stateStore, enabled, cleanUpTimeout } = settings;
    this.aspects = new AspectProviders(modules);
    this.runtime = new Runtime({
      configuration: new Configuration(defaults, policies, overrides),
      buckets: metrics ? metrics.buckets : undefined,
      hasLazyMetrics: metrics && metrics.lazy,
      sink: new Logger('Timebox'),
      stateStore,
      standalone: !modules,
      enabled,
      cleanUpTimeout,
    });
    this.exporter = metrics ? new Exporter(this.runtime, metrics) : undefined;
  }

  static open(settings: ModuleSettings, modules: ModulesContainer): Application {
    const application = new Application(settings, modules);
    open.push(application);
    return application;
  }

  /** For code that runs with no module: default settings and no metrics. */
  static get standalone(): Application {
    return (standalone ??= new Application(parseModuleOptions({ metrics: false }, 'standalone')));
  }

  /**
   * For what Nest injects nothing into: static methods, instances made with `new`, constructors and
   * `withTimeout`. They join the application that was opened last.
   */
  static get latest(): Application {
    return open.at(-1) ?? Application.standalone;
  }

  /** The newest open application that passes the test. */
  static newest(test: (application: Application) => boolean): Application | undefined {
    return open.findLast(test);
  }

  /** The open application that a scope belongs to. */
  static of(host: ScopeHost): Application | undefined {
    return open.find((application) => application.runtime === host);
  }

  /** Has `undo` run once the last work has had its time. */
  onClose(undo: () => void): void {
    this.undos.push(undo);
  }

  close(): void {
    for (const undo of this.undos.splice(0)) undo();
    const index = open.indexOf(this);
    if (index >= 0) open.splice(index, 1);
    this.exporter?.close();
    this.runtime.close();
    releaseTimer();
  }
}
