export { alongCauses, labelOf } from './errors/classify.js';
export { TimeboxConfigError } from './errors/config-error.js';
export * from './errors/errors.js';
export type { ErrorFilter } from './errors/filter.js';
export { ensureOk, HttpResponseError } from './errors/http-response.js';
export type { FallbackFunction, FallbackOptions, FallbackPolicyOptions } from './fallback/fallback.js';
export * from './options/schema.js';
export type { Operation, OperationSpec } from './pipeline/operation.js';
export { POLICIES, type PolicyName } from './pipeline/order.js';
export { mergeLayers, parseLayer, type Layer, type PolicyOptions } from './pipeline/settings.js';
export { Callable } from './results/callable.js';
export type { AnyFunction, ResultKind } from './results/method.js';
export type { RetryOptions } from './retry/options.js';
export { forbidsRetry, SHOULD_RETRY_HEADER } from './retry/server-hints.js';
export { Configuration } from './runtime/configuration.js';
export { describeOperation, type OperationDescription } from './runtime/describe.js';
export type * from './runtime/events.js';
export type { Log, LogSink } from './runtime/log.js';
export { checkConfiguration, reconfigure } from './runtime/reconfigure.js';
export type { Work } from './runtime/running-work.js';
export { NO_CLASS, type InlinePolicy, type RunOptions } from './runtime/runner.js';
export { Runtime } from './runtime/runtime.js';
export {
  DEFAULT_BUCKETS,
  Durations,
  type OperationStats,
  type Outcome,
  type RequestStats,
  type Tally,
} from './runtime/stats.js';
export { LIFECYCLE_HOOKS } from './runtime/wrap-methods.js';
export * from './scope/ambient.js';
export { followSignal } from './scope/follow-signal.js';
export { currentScope, Scope } from './scope/scope.js';
export type { Alarm } from './time/alarm-heap.js';
export { after, clearAlarm, now, releaseTimer, setAlarm } from './time/clock.js';
export * from './time/duration.js';
export type { TimeoutOptions } from './timeout/timeout.js';
export type { BulkheadOptions } from './bulkhead/options.js';
export { Slots } from './bulkhead/slots.js';
export { Breaker } from './circuit-breaker/breaker.js';
export { controlBreaker, type BreakerControl } from './circuit-breaker/control.js';
export type { CircuitBreakerOptions } from './circuit-breaker/options.js';
export { createExecutor, type Executor, type ExecutorOptions } from './executor/executor.js';
export type { ExecutorTask, ExecutorTaskState } from './executor/task.js';
export { poll, type PollOptions } from './poll/poll.js';
export { Buckets } from './rate-limit/buckets.js';
export type { RateLimitOptions } from './rate-limit/options.js';
export type { RetryBudgetOptions } from './retry/budget.js';
export { normalKey, type StateOptions } from './state/keyed.js';
export { parseStateStore } from './state/sharing.js';
export type * from './state/store.js';
export type { CallTree } from './monitor/call-tree.js';
export type { MonitorOptions } from './monitor/monitor.js';
export type { CallSpan, Tracer } from './runtime/tracer.js';
