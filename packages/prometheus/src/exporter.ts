import {
  quote,
  runtimeFamilies,
  TimeboxConfigError,
  type Family,
  type Runtime,
} from '../../core/src/index.js';
import { defaultRegistries, type MetricsRegistry } from './registries.js';
import { ScrapedMetric } from './scraped-metric.js';

export interface ExporterOptions {
  registry?: MetricsRegistry;
  prefix?: string;
}

/** Hears of a family, with its prefixed name. */
export type FamilyListener = (name: string, family: Family) => void;

interface Publication {
  registry: MetricsRegistry;
  name: string;
  metric: ScrapedMetric;
  family: Family;
}

/** Shows one application's counts in Prometheus registries. Applications on one registry add up. */
export class Exporter {
  /** The one that the metrics route serves. */
  readonly registry: MetricsRegistry;
  private readonly registries: MetricsRegistry[];
  private readonly prefix: string;
  private readonly published: Publication[] = [];
  private readonly listeners: FamilyListener[] = [];

  constructor(
    private readonly runtime: Runtime,
    { registry, prefix = 'timebox_' }: ExporterOptions,
  ) {
    this.registries = registry ? [registry] : defaultRegistries();
    this.registry = this.registries[0];
    this.prefix = prefix;
    try {
      for (const family of runtimeFamilies(runtime)) this.publish(family);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  publish(family: Family): void {
    const name = this.prefix + family.name;
    const found = this.registries.map((registry) => this.find(registry, name));
    // One object for both default registries, or `Registry.merge` would refuse its name as taken.
    const common = found.find(Boolean) ?? this.create(name, family);
    for (const [index, registry] of this.registries.entries()) {
      const metric = found[index] ?? common;
      if (!found[index]) registry.registerMetric(metric as never);
      metric.sources.add(family);
      this.published.push({ registry, name, metric, family });
    }
    for (const listener of this.listeners) listener(name, family);
  }

  /** Tells `listener` of the families so far, and of each that is published later. */
  follow(listener: FamilyListener): void {
    for (const { registry, name, family } of this.published)
      if (registry === this.registry) listener(name, family);
    this.listeners.push(listener);
  }

  /** Takes this application's series out of the registries, and leaves all others. */
  close(): void {
    for (const { registry, name, metric, family } of this.published.splice(0)) {
      metric.sources.delete(family);
      if (metric.sources.size === 0 && registry.getSingleMetric(name) === metric)
        registry.removeSingleMetric(name);
    }
  }

  private find(registry: MetricsRegistry, name: string): ScrapedMetric | undefined {
    const metric = registry.getSingleMetric(name);
    if (!metric) return undefined;
    if (!ScrapedMetric.is(metric)) {
      throw new TimeboxConfigError(
        `The registry has another metric named ${quote(name)}; set metrics.prefix`,
      );
    }
    if (metric.type === 'histogram' && String(metric.buckets) !== String(this.runtime.buckets)) {
      throw new TimeboxConfigError(
        `metrics.buckets is ${quote(this.runtime.buckets)}, but another application on this registry has ` +
          `${quote(metric.buckets)}; give each its own registry or prefix`,
      );
    }
    return metric;
  }

  private create(name: string, { name: bare, help, type, labels, aggregator }: Family): ScrapedMetric {
    // Without `read`, which would keep the first application alive as long as the metric.
    return new ScrapedMetric(name, { name: bare, help, type, labels, aggregator }, this.runtime.buckets);
  }
}
