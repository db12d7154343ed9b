import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import {
  Breaker,
  Buckets,
  describeOperation,
  now,
  RetryCounts,
  Shedder,
  Slots,
  TimeoutCounts,
  type Operation,
  type OperationStats,
  type Runtime,
} from '../../core/src/index.js';
import { activities } from './activities.js';
import { figures } from './figures.js';
import { routeName } from './problems.js';
import { Health } from './health.js';
import type { Period } from './period.js';

/** Reads the runtime's plain counts for the page, and adds the recent figures and the verdict on them. */
export class Snapshots {
  /** Tells the page that a reading is of another process, whose counts cannot be compared with the last. */
  private readonly instance = randomUUID();
  /** By pipeline, which `configure` replaces. */
  private readonly descriptions = new WeakMap<object, string>();

  private readonly health: Health;

  constructor(private readonly runtime: Runtime) {
    this.health = new Health(runtime);
  }

  take(): object {
    const { states, buckets } = this.runtime;
    const { period, verdict } = this.health.check();
    return {
      instance: this.instance,
      host: hostname(),
      pid: process.pid,
      clockMs: now(),
      buckets,
      health: verdict,
      recent: {
        seconds: period.ms / 1000,
        requests: figures(period.requests),
        calls: figures(period.calls),
      },
      routes: this.routes(period),
      ...this.operations(period),
      ...activities(this.runtime),
      breakers: states.all(Breaker).map(({ name, census, rejections }) => ({ name, census, rejections })),
      bulkheads: [...states.all(Slots), ...states.all(Shedder)].map((it) => ({
        name: it.name,
        ...it.usage,
        rejections: it.rejections,
        ...(it instanceof Slots && it.settings.adaptive && { isAdaptive: true }),
      })),
      rateLimits: states.all(Buckets).map(({ name, waiting, rejections }) => ({ name, waiting, rejections })),
    };
  }

  /** Only those that have had a request. */
  private routes(period: Period): object[] {
    return [...this.runtime.requests.values()]
      .filter(({ durations }) => durations.counts.some((count) => count > 0))
      .map((stats) => ({
        name: routeName(stats),
        outcomes: stats.outcomes,
        clientErrors: stats.clientErrors,
        degraded: stats.degraded,
        recent: figures(period.routes.get(stats)),
      }));
  }

  /** Many operations have equal policies, so each set is sent once and operations hold its index. */
  private operations(period: Period): { policySets: unknown[]; operations: object[] } {
    const indexes = new Map<string, number>();
    const setsOf = new Map<OperationStats, Set<number>>();
    for (const operation of this.runtime.operations) {
      if (!operation.stats.isMeasured) continue;
      const description = this.describe(operation);
      const index = indexes.get(description) ?? indexes.size;
      indexes.set(description, index);
      setsOf.set(operation.stats, (setsOf.get(operation.stats) ?? new Set<number>()).add(index));
    }
    const operations = [...this.runtime.stats]
      .filter(([, stats]) => stats.isMeasured)
      .map(([name, stats]) => ({
        name,
        policySets: [...(setsOf.get(stats) ?? [])],
        ...counts(stats),
        recent: figures(period.methods.get(stats)),
      }));
    return { policySets: [...indexes.keys()].map((text): unknown => JSON.parse(text)), operations };
  }

  private describe(operation: Operation): string {
    let description = this.descriptions.get(operation.pipeline);
    if (description === undefined) {
      const { policy, policies, aspects } = describeOperation(operation);
      description = JSON.stringify({ policy, policies, aspects }, (_key, value: unknown) =>
        value === Infinity ? 'unlimited' : value,
      );
      this.descriptions.set(operation.pipeline, description);
    }
    return description;
  }
}

/** Nothing for an operation that was never called. */
function counts(stats: OperationStats): object {
  const { outcomes, durations, inFlight, abandoned, clientErrors } = stats;
  const { timeouts } = stats.of(TimeoutCounts);
  const { retries } = stats.of(RetryCounts);
  const isUsed = inFlight > 0 || durations.counts.some((count) => count > 0);
  if (!isUsed) return {};
  const counted = { outcomes, durations: durations.counts, inFlight, abandoned, timeouts, retries };
  return clientErrors > 0 ? { ...counted, clientErrors } : counted;
}
