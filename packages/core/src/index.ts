export type { Advice } from './advice/advice.js';
export { advise, logAdvice } from './advice/advise.js';
export { setStoreAdvice } from './advice/from-store.js';

export { createExecutor, type Executor, type ExecutorOptions } from './background/executor.js';
export { poll, type PollOptions } from './background/poll.js';
export type { ExecutorTask, ExecutorTaskState } from './background/task.js';

export { controlBreaker, type BreakerControl } from './runtime/breaker-control.js';
export { Configuration } from './runtime/configuration.js';
export { describeOperation } from './runtime/describe.js';
export type { OperationDescription } from './runtime/description.js';
export { handlersIn, type Peers } from './runtime/fallback-methods.js';
export { injectFault } from './runtime/faults.js';
export { runtimeFamilies } from './runtime/families.js';
export type { Operation } from './runtime/operation.js';
export type { OperationSpec } from './runtime/operation-spec.js';
export { POLICIES, type PolicyName, type PolicyOptions, type TimeboxEvent } from './runtime/order.js';
export { patch, type Method } from './runtime/patch.js';
export { checkConfiguration, reconfigure } from './runtime/reconfigure.js';
export type { InlinePolicy, RunOptions, WithTimeoutOptions } from './runtime/runner.js';
export { warnOfManySeries } from './runtime/series-count.js';
export { Runtime } from './runtime/runtime.js';
export { mergeLayers, parseLayer, type Layer } from './runtime/settings.js';
export { LIFECYCLE_HOOKS } from './runtime/wrap-methods.js';

export { Callable, type CallableOptions } from './results/callable.js';
export { kindBySyntax, kindOf, type ResultKind } from './results/kinds.js';

export type { BulkheadOptions } from './policies/bulkhead/options.js';
export { Shedder, type SheddingSettings } from './policies/bulkhead/shedder.js';
export { Slots } from './policies/bulkhead/slots.js';
export { Breaker } from './policies/circuit-breaker/breaker.js';
export type { CircuitEvent, CircuitState } from './policies/circuit-breaker/events.js';
export type { CircuitBreakerOptions } from './policies/circuit-breaker/options.js';
export { CoalesceCounts, type CoalesceEvent } from './policies/coalesce/coalesce.js';
export type {
  FallbackEvent,
  FallbackFunction,
  FallbackOptions,
  FallbackPolicyOptions,
} from './policies/fallback/fallback.js';
export { FaultCounts, type FaultEvent } from './policies/fault/fault.js';
export type { FaultOptions } from './policies/fault/options.js';
export { HedgeHistory } from './policies/hedge/history.js';
export type { HedgeOptions } from './policies/hedge/options.js';
export type { HedgeEvent } from './policies/hedge/race.js';
export type { CallTree, CallTreeEvent } from './policies/monitor/call-tree.js';
export type { MonitorOptions } from './policies/monitor/monitor.js';
export { Buckets } from './policies/rate-limit/buckets.js';
export type { RateLimitOptions } from './policies/rate-limit/options.js';
export type { RetryBudgetOptions } from './policies/retry/budget.js';
export { isExhaustedIn } from './policies/retry/exhaustion.js';
export type { RetryOptions } from './policies/retry/options.js';
export {
  RetryCounts,
  type RetryEvent,
  type RetryStopEvent,
  type RetryStopReason,
} from './policies/retry/reports.js';
export { StaleCounts } from './policies/stale-on-error/last-results.js';
export type { StaleEvent, StaleOnErrorOptions } from './policies/stale-on-error/stale-on-error.js';
export {
  TimeoutCounts,
  timeoutEvent,
  type TimeoutEvent,
  type TimeoutOptions,
} from './policies/timeout/timeout.js';

export { normalKey, type StateOptions } from './state/keyed.js';
export type { CoalesceOptions } from './state/result-key.js';
export { parseStateStore } from './state/sharing.js';
export type * from './state/store.js';

export type { AnyFunction, Call } from './pipeline/call.js';
export type {
  CallEvent,
  Ending,
  ObservedCall,
  Observer,
  RejectedEvent,
  Result,
} from './pipeline/observer.js';
export type { Host, Pipeline } from './pipeline/pipeline.js';
export type { Parting, Work } from './pipeline/running-work.js';

export * from './scope/ambient.js';
export { isAnothersAbort, noteAbort, warnOfSharedWork } from './scope/bystanders.js';
export { cleanUpAround, type CleanUp } from './scope/clean-up.js';
export { idempotencyKey } from './scope/idempotency-key.js';
export {
  afterThisJob,
  afterThisTick,
  callersScope,
  hasScope,
  noteUnknownCommit,
  scopeForRequest,
  scopeForQuery,
} from './scope/new-work.js';
export { Transaction } from './scope/transactions.js';
export { isAbortReason, registerCutObject, restoreAbortMessage } from './scope/unawaited.js';
export { timeoutOf } from './scope/waiting.js';
export { followSignal } from './scope/follow-signal.js';
export { currentScope, outwardsFrom, Scope, type ScopeHost } from './scope/scope.js';

export type { Family } from './telemetry/family.js';
export type { Log } from './telemetry/log.js';
export { Durations, type OperationStats, type Outcome, type RequestStats } from './telemetry/stats.js';

export * from './options/duration.js';
export type { ErrorFilter } from './options/error-filter.js';
export { BUNDLED_NAMES, Pattern } from './options/pattern.js';
export { checkPeer } from './options/peer.js';
export * from './options/schema.js';
export * from './options/text.js';

export { isCancellation, isClientError, isOrWraps, isTransient, labelOf } from './errors/classify.js';
export { TimeboxConfigError } from './errors/config-error.js';
export * from './errors/errors.js';
export { ensureOk, HttpResponseError } from './errors/http-response.js';
export { forbidsRetry, SHOULD_RETRY_HEADER } from './errors/server-hints.js';

export type { Alarm } from './time/alarm-heap.js';
export { after, clearAlarm, currentClock, now, releaseTimer, setAlarm } from './time/clock.js';
