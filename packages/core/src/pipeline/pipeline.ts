import type { OperationStats } from '../telemetry/stats.js';
import type { Runtime } from '../runtime/runtime.js';
import { NO_TIMEOUT, type TimeoutSettings } from '../policies/timeout/timeout.js';
import { methodStage } from './invoke.js';
import type { Operation } from '../runtime/operation.js';
import { ORDER, POLICIES } from '../runtime/order.js';
import type { Policy, Stage } from './policy.js';
import type { Settings } from '../runtime/settings.js';

/** An operation's stages, assembled for one set of settings. A running call keeps the pipeline it began with. */
export class Pipeline {
  readonly runtime: Runtime;
  readonly stats: OperationStats;
  readonly timeout: TimeoutSettings;
  /** The limit over all attempts and waits. */
  readonly maxDuration: number;
  readonly first: Stage;

  constructor(
    readonly operation: Operation,
    readonly settings: Settings,
  ) {
    this.runtime = operation.runtime;
    this.stats = operation.stats;
    this.timeout = settings.timeout ?? NO_TIMEOUT;
    this.maxDuration = settings.retry?.maxDuration ?? Infinity;
    this.first = ORDER.reduceRight((inner, name) => {
      // The timeout stage opens the attempt's scope, so it is there even with no limit.
      const own = name === 'timeout' ? this.timeout : settings[name];
      return own ? (POLICIES[name] as Policy<object>).create(own, inner, operation) : inner;
    }, methodStage);
  }
}
