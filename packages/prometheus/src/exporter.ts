import { register, type Metric, type Registry, type RegistryContentType } from 'prom-client';
import {
  quote,
  runtimeFamilies,
  TimeboxConfigError,
  type Family,
  type Runtime,
} from '../../core/src/index.js';
import { ScrapedMetric } from './scraped-metric.js';

export interface ExporterOptions {
  registry?: Registry<RegistryContentType>;
  prefix?: string;
}

/** Shows one application's counts in a prom-client registry. Applications on one registry add up. */
export class Exporter {
  readonly registry: Registry<RegistryContentType>;
  private readonly prefix: string;
  private readonly published: { name: string; metric: ScrapedMetric; family: Family }[] = [];

  constructor(
    private readonly runtime: Runtime,
    { registry = register, prefix = 'timebox_' }: ExporterOptions,
  ) {
    this.registry = registry;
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
    const metric = this.find(name) ?? this.create(name, family);
    metric.sources.add(family);
    this.published.push({ name, metric, family });
  }

  /** Takes this application's series out of the registry, and leaves all others. */
  close(): void {
    for (const { name, metric, family } of this.published.splice(0)) {
      metric.sources.delete(family);
      const isRegistered = (this.registry.getSingleMetric(name) as unknown) === metric;
      if (metric.sources.size === 0 && isRegistered) this.registry.removeSingleMetric(name);
    }
  }

  private find(name: string): ScrapedMetric | undefined {
    const metric: object | undefined = this.registry.getSingleMetric(name);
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
    const metric = new ScrapedMetric(
      name,
      { name: bare, help, type, labels, aggregator },
      this.runtime.buckets,
    );
    this.registry.registerMetric(metric as unknown as Metric);
    return metric;
  }
}
