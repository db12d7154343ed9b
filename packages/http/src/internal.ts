export { parsePropagation } from './propagation.js';
