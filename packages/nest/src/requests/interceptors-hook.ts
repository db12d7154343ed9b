import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import { patchMethod } from '../application/patch.js';
import type { HandledRequest } from './handled-request.js';
import type { Invoke } from './handler-watch.js';
import { TimeboxInterceptor } from './timebox.interceptor.js';

// An interceptor sees neither the handler's end nor the interceptors inside it, and its mere presence makes Nest
// defer the handler behind an Observable. So this file wraps the one method through which Nest runs interceptors,
// on every transport. It leaves alone any handler that does not have our interceptor.

/** Nest's `InterceptorsConsumer`. */
interface Consumer {
  intercept(
    this: Consumer,
    interceptors: NestInterceptor[] | undefined,
    args: unknown[],
    instance: object,
    callback: unknown,
    invoke: Invoke,
    type?: string,
  ): Promise<unknown>;
  createContext(
    args: unknown[],
    instance: object,
    callback: unknown,
  ): ExecutionContext & { setType(type?: string): void };
}

const isOurs = (interceptor: NestInterceptor): boolean => interceptor instanceof TimeboxInterceptor;

function hooked(original: Consumer['intercept']): Consumer['intercept'] {
  return function (interceptors, args, instance, callback, invoke, type) {
    const ours = interceptors?.find(isOurs) as TimeboxInterceptor | undefined;
    if (!interceptors || !ours)
      return original.call(this, interceptors, args, instance, callback, invoke, type);
    // A gateway learns that its client has left only by being unsubscribed from.
    if (type !== 'ws' && interceptors.every(isOurs)) {
      const context = this.createContext(args, instance, callback);
      context.setType(type);
      return ours.open(context)?.alone(invoke) ?? invoke();
    }
    let request: HandledRequest | undefined;
    const outer: NestInterceptor = {
      intercept: (context, next) => (request = ours.open(context))?.around(next) ?? next.handle(),
    };
    // A message handler may have ours twice: as a global one, and as its own.
    const first = interceptors.indexOf(ours);
    const all = interceptors.filter((other, index) => index === first || !isOurs(other)).with(first, outer);
    return original.call(
      this,
      all,
      args,
      instance,
      callback,
      () => request?.invoke(invoke) ?? invoke(),
      type,
    );
  };
}

/** Returns what takes the hook out again, or undefined if this Nest has no such method. */
export function hookInterceptors(contexts: ExternalContextCreator): (() => void) | undefined {
  const { interceptorsConsumer } = contexts as unknown as { interceptorsConsumer?: Partial<Consumer> };
  if (!interceptorsConsumer?.intercept || !interceptorsConsumer.createContext) return undefined;
  return patchMethod(Object.getPrototypeOf(interceptorsConsumer) as Consumer, 'intercept', hooked);
}
