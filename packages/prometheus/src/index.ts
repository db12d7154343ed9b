export { Exporter, type ExporterOptions } from './exporter.js';
export type { Family } from './family.js';
