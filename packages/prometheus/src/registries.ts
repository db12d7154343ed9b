import { createRequire } from 'node:module';
import { register } from 'prom-client';

/** A `Registry` of prom-client 14 or 15, or of its successor, `@prometheus-io/client`. */
export interface MetricsRegistry {
  readonly contentType: string;
  metrics(): Promise<string>;
  registerMetric(metric: never): void;
  getSingleMetric(name: string): object | undefined;
  removeSingleMetric(name: string): void;
}

let defaults: MetricsRegistry[] | undefined;

function successorsDefault(): MetricsRegistry | undefined {
  try {
    return (createRequire(import.meta.url)('@prometheus-io/client') as { register?: MetricsRegistry })
      .register;
  } catch {
    // It is not installed.
    return undefined;
  }
}

/** The default registry of prom-client, and that of its successor where that is installed. */
export function defaultRegistries(): MetricsRegistry[] {
  return (defaults ??= [...new Set([register, successorsDefault() ?? register])]);
}
