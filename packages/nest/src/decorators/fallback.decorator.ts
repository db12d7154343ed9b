import {
  isRecord,
  POLICIES,
  refuse,
  type FallbackFunction,
  type FallbackOptions,
} from '../../../core/src/index.js';
import { decorator, type PolicyDecorator } from './policy-decorator.js';

/** Goes on a class that has a public method named `Name`, or on one of its methods. */
export interface FallbackDecorator<Name extends string> {
  (target: { prototype: Record<Name, (...args: never[]) => unknown> }): void;
  (
    target: Record<Name, (...args: never[]) => unknown>,
    key: string | symbol,
    descriptor: PropertyDescriptor,
  ): void;
}

/**
 * Answers in place of a failed call: once, after the last attempt, with `(error, ...args)` and the same `this`.
 *
 * @param handler - The name of a public method, a function, or a fixed `{ value }`.
 */
export function Fallback<Name extends string>(
  handler: Name,
  options?: FallbackOptions,
): FallbackDecorator<Name>;
export function Fallback(
  handler: FallbackFunction | { value: unknown },
  options?: FallbackOptions,
): PolicyDecorator;
export function Fallback(handler: unknown, options: FallbackOptions = {}): unknown {
  return decorator('Fallback', (place) => {
    if (!isRecord(options)) refuse(`${place}: options`, options, 'an object of options');
    if (handler === undefined || (isRecord(handler) && !('value' in handler))) {
      refuse(`${place}: handler`, handler, "a method's name, a function or { value }");
    }
    const given = { ...options, ...(isRecord(handler) ? handler : { handler }) };
    return { layer: { fallback: POLICIES.fallback.parse(given, place) } };
  });
}
