import type { Duration } from '../options/duration.js';
import type { RejectedEvent } from '../pipeline/observer.js';
import { bulkhead } from '../policies/bulkhead/bulkhead.js';
import type { BulkheadOptions } from '../policies/bulkhead/options.js';
import { circuitBreaker } from '../policies/circuit-breaker/circuit-breaker.js';
import type { CircuitEvent } from '../policies/circuit-breaker/events.js';
import type { CircuitBreakerOptions } from '../policies/circuit-breaker/options.js';
import { coalesce, type CoalesceEvent } from '../policies/coalesce/coalesce.js';
import { fallback, type FallbackEvent, type FallbackPolicyOptions } from '../policies/fallback/fallback.js';
import type { FaultEvent } from '../policies/fault/fault.js';
import { hedge } from '../policies/hedge/hedge.js';
import type { HedgeOptions } from '../policies/hedge/options.js';
import type { HedgeEvent } from '../policies/hedge/race.js';
import type { CallTreeEvent } from '../policies/monitor/call-tree.js';
import { monitor, type MonitorOptions } from '../policies/monitor/monitor.js';
import type { Policy } from '../policies/policy.js';
import type { RateLimitOptions } from '../policies/rate-limit/options.js';
import { rateLimit } from '../policies/rate-limit/rate-limit.js';
import type { RetryOptions } from '../policies/retry/options.js';
import type { RetryEvent, RetryStopEvent } from '../policies/retry/reports.js';
import { retry } from '../policies/retry/retry.js';
import {
  staleOnError,
  type StaleEvent,
  type StaleOnErrorOptions,
} from '../policies/stale-on-error/stale-on-error.js';
import { timeout, type TimeoutEvent, type TimeoutOptions } from '../policies/timeout/timeout.js';

import type { CoalesceOptions } from '../state/result-key.js';

// The one file that knows every policy. The two public types are written out, so that editors and the API report
// show them as users know them.

/** Every policy under its option name, outermost first. Injected faults come after the last. */
export const POLICIES = {
  monitor,
  fallback,
  staleOnError,
  coalesce,
  retry,
  hedge,
  circuitBreaker,
  rateLimit,
  timeout,
  bulkhead,
} satisfies Record<keyof PolicyOptions, object>;

/** A set of policies. An object (even `{}`) turns one on; `false` turns it off. */
export interface PolicyOptions {
  timeout?: Duration | (TimeoutOptions & { duration?: Duration }) | false;
  retry?: RetryOptions | false;
  circuitBreaker?: CircuitBreakerOptions | false;
  rateLimit?: RateLimitOptions | false;
  bulkhead?: BulkheadOptions | false;
  fallback?: FallbackPolicyOptions | false;
  monitor?: MonitorOptions | false;
  coalesce?: CoalesceOptions | false;
  staleOnError?: StaleOnErrorOptions | false;
  hedge?: HedgeOptions | false;
}

/** Something that a policy did. Later releases may add types. */
export type TimeboxEvent =
  | TimeoutEvent
  | RetryEvent
  | RetryStopEvent
  | FallbackEvent
  | RejectedEvent
  | CircuitEvent
  | CallTreeEvent
  | CoalesceEvent
  | StaleEvent
  | HedgeEvent
  | FaultEvent;

export type PolicyName = keyof typeof POLICIES;

export const ORDER = Object.keys(POLICIES) as PolicyName[];

/** A policy, for code that treats all alike. */
export function policyNamed(name: PolicyName): Policy<object> {
  return POLICIES[name];
}
