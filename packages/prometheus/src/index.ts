export { Exporter } from './exporter.js';
export type { MetricsRegistry } from './registries.js';
export { readSamples, type Sample } from './scraped-metric.js';
