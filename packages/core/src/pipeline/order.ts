import { fallback } from '../fallback/fallback.js';
import { retry } from '../retry/retry.js';
import { timeout } from '../timeout/timeout.js';

/** Every policy under its option name, outermost first. */
export const POLICIES = { fallback, retry, timeout };

export type PolicyName = keyof typeof POLICIES;

export const ORDER = Object.keys(POLICIES) as PolicyName[];
