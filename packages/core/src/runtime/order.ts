import { bulkhead } from '../policies/bulkhead/bulkhead.js';
import { circuitBreaker } from '../policies/circuit-breaker/circuit-breaker.js';
import { fallback } from '../policies/fallback/fallback.js';
import { monitor } from '../policies/monitor/monitor.js';
import { rateLimit } from '../policies/rate-limit/rate-limit.js';
import { retry } from '../policies/retry/retry.js';
import { timeout } from '../policies/timeout/timeout.js';

/** Every policy under its option name, outermost first. */
export const POLICIES = { monitor, fallback, retry, circuitBreaker, rateLimit, timeout, bulkhead };

export type PolicyName = keyof typeof POLICIES;

export const ORDER = Object.keys(POLICIES) as PolicyName[];
