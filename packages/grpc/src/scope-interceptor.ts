import { currentScope, detach, isRecord, scopeForRequest, TimeboxConfigError } from '../../core/src/index.js';
import { withDeadline } from './deadline.js';
import { DetachedCall } from './detached-call.js';
import type { GrpcCall, GrpcCallOptions } from './driver.js';
import { ParentCall } from './parent-call.js';
import { identityOf, ScopedCall } from './scoped-call.js';

function checkUse(options: unknown, nextCall: unknown): void {
  if (isRecord(options) && isRecord(options.method_definition) && typeof nextCall === 'function') return;
  throw new TimeboxConfigError(
    'scopeInterceptor is the interceptor itself, and only @grpc/grpc-js calls it. Pass ' +
      "{ interceptors: [scopeInterceptor] } as the options of a client or a call, or as Nest's channelOptions",
  );
}

/**
 * A client interceptor for `@grpc/grpc-js`. A call that begins in a scope is cancelled when that scope aborts.
 * One with a single response also carries the scope's deadline, unless its own is earlier.
 *
 * @example new StockClient(address, credentials, { interceptors: [scopeInterceptor] })
 */
export function scopeInterceptor<Options extends GrpcCallOptions, Call extends GrpcCall>(
  options: Options,
  nextCall: (options: Options) => GrpcCall,
): Call {
  checkUse(options, nextCall);
  // grpc-js needs only the interface, but its type names a class with private members. `Call` is inferred as that.
  return intercept(options, nextCall) as Call;
}

function intercept<Options extends GrpcCallOptions>(
  options: Options,
  nextCall: (options: Options) => GrpcCall,
): GrpcCall {
  currentScope()?.isAbortedNow();
  const scope = scopeForRequest(() => identityOf(options.method_definition));
  if (!scope) return new DetachedCall(nextCall(options));
  const parent = new ParentCall();
  const next = scope.aborted ? undefined : detach(() => nextCall(parent.addTo(withDeadline(options, scope))));
  return new ScopedCall(next, parent, scope, options.method_definition);
}
