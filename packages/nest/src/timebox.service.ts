import { Inject, Injectable } from '@nestjs/common';
import type { Observable } from 'rxjs';
import {
  describeOperation,
  type InlinePolicy,
  type OperationDescription,
  type RunOptions,
  type TimeboxEvent,
} from '../../core/src/index.js';
import { APPLICATION, type Application } from './application.js';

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
    return this.application.runner.run(policy, fn);
  }

  /** A view of `object` whose methods that return a promise or a stream run under the policy. */
  wrap<T extends object>(object: T, policy: string | InlinePolicy): T {
    return this.application.runner.wrap(object, policy);
  }

  /** Every decorated method, with the settings in force on it. */
  describe(): OperationDescription[] {
    return this.application.runtime.operations.filter(({ stats }) => !stats.isHelper).map(describeOperation);
  }
}
