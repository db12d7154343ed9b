import { startRate } from './tasks-start.mjs';

// One at a time, where each round trip counts in full.
export default startRate(1);
