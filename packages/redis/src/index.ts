export * from './state/index.js';
export * from './tasks/index.js';
