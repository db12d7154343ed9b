export { bindClient } from './bind-client.js';
export { TimeboxBindModule } from './bind.module.js';
export type { TimeboxBindAsyncOptions, TimeboxBindOptions, TimeboxBindOptionsFactory } from './options.js';
