export type { StatusOptions } from './options.js';
export { TimeboxStatusModule } from './status.module.js';
