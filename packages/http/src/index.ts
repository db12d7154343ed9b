export { bindAllHttp } from './bind-all-http.js';
export type { BindAllHttpOptions } from './propagation.js';
export { scopedFetch } from './scoped-fetch.js';
