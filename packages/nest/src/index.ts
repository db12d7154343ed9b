export { Application, APPLICATION } from './application/application.js';
export type { ClientReport } from './application/client-report.js';
export { asyncOptionProviders } from './application/async-options.js';
export { patchMethod } from './application/patch.js';
export { Fallback, type FallbackDecorator } from './decorators/fallback.decorator.js';
export type {
  AsyncPolicyDecorator,
  PolicyDecorator,
  PromisePolicyDecorator,
} from './decorators/policy-decorator.js';
export { Retryable, RetryOperation, type RetryOperationOptions } from './decorators/retryable.decorator.js';
export { NoTimeout, Timeout } from './decorators/timeout.decorator.js';
export { UsePolicy } from './decorators/use-policy.decorator.js';
export type {
  MetricsOptions,
  TimeboxModuleAsyncOptions,
  TimeboxModuleOptions,
  TimeboxOptionsFactory,
} from './application/options.js';
export { GuardChain } from './routes/guard-chain.js';
export { OwnRoutes } from './routes/own-route.js';
export { guardList, routePath, type Guard } from './application/route-options.js';
export { TimeboxModule } from './module/timebox.module.js';
export { TimeboxService } from './module/timebox.service.js';
export { toHttpException } from './transports/http-exception.js';
export { withTimeout } from './decorators/with-timeout.js';
export { Bulkhead } from './decorators/bulkhead.decorator.js';
export { CircuitBreaker } from './decorators/circuit-breaker.decorator.js';
export { RateLimit } from './decorators/rate-limit.decorator.js';
export { Monitor } from './decorators/monitor.decorator.js';
export { Detached } from './decorators/detached.decorator.js';
export { Coalesce } from './decorators/coalesce.decorator.js';
export { Hedge } from './decorators/hedge.decorator.js';
export { StaleOnError } from './decorators/stale-on-error.decorator.js';
export { aspectDecorator, type AspectDecoratorOptions } from './decorators/aspect-decorator.js';
export type { Aspect, JoinPoint } from './application/aspect.js';
export { OwnModule } from './application/own-module.js';
export type { WeaveRule } from './application/weave-rules.js';
export { NoShedding } from './decorators/no-shedding.decorator.js';
