import type { Registry, RegistryContentType } from 'prom-client';

type Labels = Record<string, string | number>;

/** The series of a name that have these labels, among others. The name may end in `_bucket`, `_sum` or `_count`. */
export async function series(registry: Registry<RegistryContentType>, name: string, labels: Labels = {}) {
  return (await registry.getMetricsAsJSON())
    .flatMap((metric) => metric.values.map((sample) => ({ metricName: metric.name, ...sample })))
    .filter((sample) => sample.metricName === name)
    .filter((sample) => Object.entries(labels).every(([key, value]) => sample.labels[key] === value));
}

/** The sum of those series. Undefined if there is none, which is not the same as zero. */
export async function metric(registry: Registry<RegistryContentType>, name: string, labels: Labels = {}) {
  const found = await series(registry, name, labels);
  return found.length > 0 ? found.reduce((sum, { value }) => sum + value, 0) : undefined;
}
