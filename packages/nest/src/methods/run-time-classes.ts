import type { Application } from '../application/application.js';
import { classDeclarations, methodDeclarations, type Class } from './declarations.js';

/** How many methods get an operation of their own after the boot, because their class is a new one. */
const MAX_LATE_METHODS = 1000;

const counts = new WeakMap<Application, number>();

/** From now on, a class that the application has not seen was made at run time, or loaded lazily. */
export function startCountingClasses(application: Application): void {
  counts.set(application, 0);
}

/**
 * Counts a method of a new class. Past the bound it gives the base class, whose operation and name the method then
 * shares, unless the class has decorators of its own.
 */
export function baseToShareWith(application: Application, type: Class): Class | undefined {
  const count = counts.get(application);
  if (count === undefined) return undefined;
  if (count < MAX_LATE_METHODS) return void counts.set(application, count + 1);
  const hasDecorators =
    classDeclarations.has(type) || methodDeclarations.has(type.prototype) || methodDeclarations.has(type);
  application.runtime.log.warn(
    `run-time classes ${hasDecorators}`,
    () =>
      `Over ${MAX_LATE_METHODS} decorated methods belong to classes that were made after the boot, such as ${type.name || 'an anonymous one'}. ` +
      (hasDecorators
        ? 'Each is kept until the application closes. Define and decorate such a class once'
        : "Further ones share their base class's name, counts and state"),
  );
  return hasDecorators ? undefined : (Object.getPrototypeOf(type) as Class);
}
