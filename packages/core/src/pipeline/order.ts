import { bulkhead } from '../bulkhead/bulkhead.js';
import { circuitBreaker } from '../circuit-breaker/circuit-breaker.js';
import { fallback } from '../fallback/fallback.js';
import { monitor } from '../monitor/monitor.js';
import { rateLimit } from '../rate-limit/rate-limit.js';
import { retry } from '../retry/retry.js';
import { timeout } from '../timeout/timeout.js';

/** Every policy under its option name, outermost first. */
export const POLICIES = { monitor, fallback, retry, circuitBreaker, rateLimit, timeout, bulkhead };

export type PolicyName = keyof typeof POLICIES;

export const ORDER = Object.keys(POLICIES) as PolicyName[];
