export { TimeboxHealthModule } from './health.module.js';
export { TimeboxHealthIndicator } from './indicator.js';
export type { BreakerHealthOptions, CheckOptions, ProbeOptions } from './options.js';
