import type { CanActivate, Type } from '@nestjs/common';
import { refuse, type Parser } from '../../../core/src/index.js';

/** A guard's class or instance, as `@UseGuards` takes it. */
export type Guard = Type<CanActivate> | CanActivate;

function isGuard(value: unknown): boolean {
  const instance: unknown = typeof value === 'function' ? value.prototype : value;
  return typeof (instance as Partial<CanActivate> | null | undefined)?.canActivate === 'function';
}

export const guardList: Parser<Guard[]> = (value, place) =>
  Array.isArray(value) && value.every(isGuard)
    ? [...(value as Guard[])]
    : refuse(place, value, 'a list of guards (classes or instances)');

export const routePath: Parser<string> = (value, place) =>
  typeof value === 'string' && /^\/?[\w.~-]+(\/[\w.~-]+)*\/?$/.test(value)
    ? value
    : refuse(place, value, "a plain path such as '/metrics'");
