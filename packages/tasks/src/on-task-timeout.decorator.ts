import 'reflect-metadata';
import { Scope } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { quote, TimeboxConfigError } from '../../core/src/index.js';
import type { Handler } from './compensation.js';
import { taskKind } from './options.js';

const HANDLERS = Symbol.for('nestjs-timebox.task-handlers');

type Declared = readonly { kind: string; key: string | symbol }[];

/** Those of its base classes included. */
function declaredOn(target: object): Declared {
  return (Reflect.getMetadata(HANDLERS, target) as Declared | undefined) ?? [];
}

/**
 * Marks the method that compensates for a task of this kind that has timed out. It is given a `TimedOutTask`.
 * It runs on one instance, at least once, so it has to be idempotent. If it throws, it is retried.
 */
export function OnTaskTimeout(kind: string): MethodDecorator {
  return (target, key, descriptor): void => {
    const owner = typeof target === 'function' ? target : target.constructor;
    const place = `${owner.name}.${String(key)}: @OnTaskTimeout()`;
    if (
      typeof target === 'function' ||
      typeof (descriptor as PropertyDescriptor | undefined)?.value !== 'function'
    )
      throw new TimeboxConfigError(`${place} goes on a method that is not static`);
    taskKind(kind, `${place}: kind`);
    const others = declaredOn(target).filter((other) => other.kind !== kind || other.key !== key);
    Reflect.defineMetadata(HANDLERS, [...others, { kind, key }], target);
  };
}

/** The application's handler for each kind. */
export function findHandlers(modules: ModulesContainer): Map<string, Handler> {
  const handlers = new Map<string, Handler>();
  const owners = new Map<string, string>();
  const seen = new Set<unknown>();
  for (const wrapper of [...modules.values()].flatMap((it) => [
    ...it.providers.values(),
    ...it.controllers.values(),
  ])) {
    const instance = wrapper.instance as Record<string | symbol, Handler> | null;
    if (typeof instance !== 'object' || instance === null || seen.has(instance)) continue;
    seen.add(instance);
    for (const { kind, key } of declaredOn(instance)) {
      const name = `${instance.constructor.name}.${String(key)}`;
      if (!wrapper.isDependencyTreeStatic() || wrapper.scope === Scope.TRANSIENT)
        throw new TimeboxConfigError(
          `${name}: @OnTaskTimeout() needs a singleton, since a timeout has no request`,
        );
      if (owners.has(kind))
        throw new TimeboxConfigError(
          `The task kind ${quote(kind)} has two handlers: ${owners.get(kind)} and ${name}`,
        );
      owners.set(kind, name);
      handlers.set(kind, (task) => instance[key](task));
    }
  }
  return handlers;
}
