import type { OnApplicationBootstrap, OnModuleDestroy } from '@nestjs/common';
import type { HealthIndicatorResult } from '@nestjs/terminus';
import { callback, nonEmptyText, quote, TimeboxConfigError, type Runtime } from '../../core/src/index.js';
import { reportBreakers } from './breakers.js';
import { TimeboxHealthIndicator } from './indicator.js';
import { parseBreakerOptions, parseCheckOptions, parseProbeOptions } from './options.js';
import { Probe } from './probe.js';
import { SharedCheck } from './shared-check.js';
import type { Answer } from './terminus.js';

const MAX_KEYS = 100;

/** One application's checks and probes, by key. */
export class Checks extends TimeboxHealthIndicator implements OnApplicationBootstrap, OnModuleDestroy {
  private readonly checks = new Map<string, SharedCheck>();
  /** Its keys are among those of `checks`. */
  private readonly probes = new Map<string, Probe>();
  private phase: 'booting' | 'running' | 'closed' = 'booting';

  constructor(
    private readonly runtime: Runtime,
    private readonly answer: Answer,
  ) {
    super();
  }

  async check<Key extends string>(
    key: Key,
    fn: () => unknown,
    options: unknown = {},
  ): Promise<HealthIndicatorResult<Key>> {
    const settings = parseCheckOptions(options, 'check()');
    callback(fn, 'check(): fn');
    return this.answer(key, await this.checkFor(key, 'check()').ask(fn, settings));
  }

  probe<Key extends string>(
    key: Key,
    fn: () => unknown,
    options: unknown = {},
  ): () => HealthIndicatorResult<Key> {
    const { interval, ...settings } = parseProbeOptions(options, 'probe()');
    callback(fn, 'probe(): fn');
    if (this.probes.has(key)) {
      throw new TimeboxConfigError(
        `probe(): ${quote(key)} has a probe already. Call probe() once, and keep the indicator it returns`,
      );
    }
    const check = this.checkFor(key, 'probe()');
    const probe = new Probe((signal) => check.ask(fn, settings, signal), interval);
    this.probes.set(key, probe);
    if (this.phase === 'running') probe.start();
    else if (this.phase === 'closed') probe.stop();
    return () => {
      // Nest calls no hooks in a module that is loaded lazily.
      probe.start();
      return this.answer(key, probe.last);
    };
  }

  breakers<Key extends string>(key: Key, options: unknown = {}): HealthIndicatorResult<Key> {
    nonEmptyText(key, 'breakers(): key');
    const { downWhenOpen = false } = parseBreakerOptions(options, 'breakers()');
    return this.answer(key, reportBreakers(this.runtime, downWhenOpen));
  }

  /** Not sooner: what a probe checks usually connects in `onModuleInit`. */
  onApplicationBootstrap(): void {
    this.phase = 'running';
    for (const probe of this.probes.values()) probe.start();
  }

  onModuleDestroy(): void {
    this.phase = 'closed';
    for (const probe of this.probes.values()) probe.stop();
  }

  private checkFor(key: string, place: string): SharedCheck {
    let check = this.checks.get(nonEmptyText(key, `${place}: key`));
    if (check) return check;
    if (this.checks.size >= MAX_KEYS) {
      throw new TimeboxConfigError(
        `${place}: ${quote(key)} is one key too many: keys are metric labels, and ${MAX_KEYS} are in use`,
      );
    }
    // Now, so that a probe fails where it is made if the application has no name left.
    this.runtime.names.add(`Health.${key}`);
    this.checks.set(key, (check = new SharedCheck(this.runtime, key)));
    return check;
  }
}
