import type { ClientFields } from './client-fields.js';
import { scopeInterceptor } from './scope-interceptor.js';

type Provider = (method: object) => unknown;

/** The two ways to give interceptors to a client or a call. */
interface InterceptorOptions {
  interceptors?: unknown[] | undefined;
  interceptor_providers?: Provider[] | undefined;
}

/** What a `callInvocationTransformer` takes and returns. */
interface Invocation {
  methodDefinition: object;
  callOptions: InterceptorOptions;
}

/** The interceptors that the options give a method, with ours first unless it is among them. */
function withScopeInterceptor(options: InterceptorOptions, method: object): unknown[] {
  const provided = options.interceptor_providers?.map((provider) => provider(method));
  const own = [...(options.interceptors ?? []), ...(provided ?? [])];
  return own.includes(scopeInterceptor) ? own : [scopeInterceptor, ...own];
}

/**
 * Stands in for a client during one call, and adds `scopeInterceptor` to that call. It inherits from the client, so
 * neither the client nor the lists that its user passed are changed.
 */
export function scopedClient(client: object, fields: ClientFields): object {
  const scoped = Object.create(client) as Record<symbol, unknown>;
  const transformer = scoped[fields.transformer] as ((invocation: Invocation) => Invocation) | undefined;
  // grpc-js calls this once it has sorted out the arguments, and before it reads any list of interceptors.
  scoped[fields.transformer] = (given: Invocation): Invocation => {
    const invocation = transformer ? transformer.call(client, given) : given;
    const { callOptions, methodDefinition } = invocation;
    const hasList = Boolean(callOptions.interceptors?.length);
    const hasProviders = Boolean(callOptions.interceptor_providers?.length);
    // grpc-js refuses this, with an error of its own.
    if (hasList && hasProviders) return invocation;
    if (hasList || hasProviders) {
      // A call's own interceptors replace those of the client.
      const interceptors = withScopeInterceptor(callOptions, methodDefinition);
      return { ...invocation, callOptions: { ...callOptions, interceptors, interceptor_providers: [] } };
    }
    const clientOptions = {
      interceptors: scoped[fields.interceptors] as unknown[],
      interceptor_providers: scoped[fields.providers] as Provider[],
    };
    scoped[fields.interceptors] = withScopeInterceptor(clientOptions, methodDefinition);
    scoped[fields.providers] = [];
    return invocation;
  };
  return scoped;
}
