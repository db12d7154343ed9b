/**
 * Time limits that cancel, retries that do not multiply, and Prometheus metrics, as NestJS decorators.
 *
 * @packageDocumentation
 */

export {
  CancelledError,
  checkTimeout,
  currentAttempt,
  currentSignal,
  detach,
  ensureOk,
  HttpResponseError,
  onScopeEnd,
  remainingTime,
  sleep,
  TimeboxConfigError,
  TimeboxError,
  TimeoutError,
} from './core/src/index.js';
export type {
  Duration,
  ErrorFilter,
  FallbackEvent,
  FallbackFunction,
  FallbackOptions,
  FallbackPolicyOptions,
  InlinePolicy,
  OperationDescription,
  PolicyOptions,
  RetryEvent,
  RetryOptions,
  RetryStopEvent,
  RetryStopReason,
  RunOptions,
  TimeboxErrorCode,
  TimeboxEvent,
  TimeoutEvent,
  TimeoutOptions,
} from './core/src/index.js';
export {
  Fallback,
  NoTimeout,
  Retryable,
  RetryOperation,
  TimeboxModule,
  TimeboxService,
  Timeout,
  toHttpException,
  UsePolicy,
  withTimeout,
} from './nest/src/index.js';
export type {
  AsyncPolicyDecorator,
  FallbackDecorator,
  MetricsOptions,
  PolicyDecorator,
  RetryOperationOptions,
  TimeboxModuleAsyncOptions,
  TimeboxModuleOptions,
  TimeboxOptionsFactory,
} from './nest/src/index.js';
