import { hedging } from './hedge-p99.mjs';

export default hedging('requests', 'requests', 'requests', 1.1);
