import 'reflect-metadata';
import { Inject, Optional } from '@nestjs/common';
import type { AnyFunction, Callable } from '../../../core/src/index.js';
import { Application, LINK, type Link } from '../application/application.js';
import { methodDeclarations, type Class, type Declaration } from './declarations.js';

/** Records a method, and returns the function to put in its place. */
export function wrapMethod(declaration: Declaration): AnyFunction {
  const { holder, key, fn } = declaration;
  let declared = methodDeclarations.get(holder);
  if (!declared) {
    methodDeclarations.set(holder, (declared = new Map<string | symbol, Declaration>()));
    if (typeof holder !== 'function') injectLink(holder);
  }
  declared.set(key, declaration);
  return likeOriginal(dispatcher(declaration), fn);
}

/** Has Nest put the link to its application on each instance, in any injection scope, if there is a module. */
function injectLink(prototype: object): void {
  Inject(LINK)(prototype, LINK);
  Optional()(prototype, LINK);
}

function dispatcher(declaration: Declaration): AnyFunction {
  const { holder, fn } = declaration;
  const isStatic = typeof holder === 'function';
  const home = (isStatic ? holder : holder.constructor) as Class;
  // Nearly every method only ever meets one application and one class, so remembering the last saves two lookups.
  let lastApplication: Application | undefined;
  let lastType: unknown;
  let callable: Callable | null = null;

  return function (this: { [LINK]?: Link } | undefined, ...args: unknown[]): unknown {
    const application = this?.[LINK]?.application ?? Application.latest;
    const type: unknown = isStatic ? this : this?.constructor;
    if (application !== lastApplication || type !== lastType) {
      // `this` can be anything when the method has been taken off its object.
      const isHeir = typeof type === 'function' && type.prototype instanceof (home as AnyFunction);
      callable = application.callableFor(declaration, isHeir ? type : home);
      lastApplication = application;
      lastType = type;
    }
    return callable ? callable.call(this, args) : Reflect.apply(fn, this, args);
  };
}

/** Nest, Swagger and others keep what they know of a method on its function. */
function likeOriginal(wrapper: AnyFunction, original: AnyFunction): AnyFunction {
  for (const [key, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(original))) {
    if (!['prototype', 'arguments', 'caller'].includes(key)) Object.defineProperty(wrapper, key, descriptor);
  }
  for (const key of Reflect.getOwnMetadataKeys(original)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), wrapper);
  }
  return wrapper;
}
