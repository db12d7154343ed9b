import { Inject, Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import {
  advise,
  controlBreaker,
  createExecutor,
  describeOperation,
  injectFault,
  poll,
  reconfigure,
  type Advice,
  type BreakerControl,
  type Executor,
  type ExecutorOptions,
  type FaultOptions,
  type PolicyOptions,
  type PollOptions,
  type InlinePolicy,
  type OperationDescription,
  type RunOptions,
  type TimeboxEvent,
} from '../../../core/src/index.js';
import { APPLICATION, type Application } from '../application/application.js';

/** The application's policies, for code that cannot be decorated and for looking on. */
@Injectable()
export class TimeboxService {
  @Inject(APPLICATION) private readonly application!: Application;

  /** What the policies do, as it happens. A subscriber that throws is logged. It completes on `app.close()`. */
  get events$(): Observable<TimeboxEvent> {
    return this.application.runtime.events$;
  }

  /** Calls `fn` under a named policy or these options, and returns its kind of result. */
  run<T>(policy: string | RunOptions, fn: () => T): T {
    return this.application.runtime.runner.run(policy, fn);
  }

  /** A view of `object` whose methods that return a promise or a stream run under the policy. */
  wrap<T extends object>(object: T, policy: string | InlinePolicy): T {
    return this.application.runtime.runner.wrap(object, policy);
  }

  /** Calls `fn` again and again until its result is the one waited for, and resolves to that. */
  poll<T>(fn: () => T | PromiseLike<T>, options: PollOptions<T> = {}): Promise<T> {
    return poll(this.application.runtime, fn, options);
  }

  /** Makes an executor for background tasks. */
  executor(options: ExecutorOptions): Executor {
    return createExecutor(this.application.runtime, options);
  }

  /** The circuit breaker of this name; an unnamed one is `'Class.method'`. Throws if there is none. */
  breaker(name: string): BreakerControl {
    return controlBreaker(this.application.runtime, name);
  }

  /**
   * Changes settings while the application runs, by the keys that `overrides` takes: all of them, or none
   * if one is wrong. They merge with earlier changes; `null` drops those for its key. Running calls keep their
   * settings, and slots and breaker state survive.
   */
  configure(overrides: Record<string, PolicyOptions | null>): void {
    reconfigure(this.application.runtime, overrides);
  }

  /**
   * Makes attempts slow, fail or hang, and returns what undoes that. `target` is as a key of `overrides`. It throws
   * unless the module allows `faults`.
   */
  injectFault(target: string, options: FaultOptions): () => void {
    const { runtime, settings } = this.application;
    return injectFault(runtime, settings.faults, target, options);
  }

  /** What the settings, and the calls so far, suggest changing. It changes nothing. */
  advise(): Advice[] {
    return advise(this.application.runtime, this.application.settings.requestTimeout);
  }

  /** Every decorated or woven method, with the settings in force on it. */
  describe(): OperationDescription[] {
    return this.application.runtime.operations
      .filter(
        ({ stats, spec, resolution }) => resolution.isCovered && (!stats.isHelper || spec.notes?.aspects),
      )
      .map(describeOperation);
  }
}
