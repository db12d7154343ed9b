import { Observable } from 'rxjs';
import {
  Callable,
  mergeLayers,
  type Layer,
  type Operation,
  type PolicyName,
  type ResultKind,
  type Runtime,
} from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import { discardResult, handlerOf, hasResponded } from '../transports/handlers.js';
import { classesOf, declarationsOn, type Class, type Declaration } from './declarations.js';
import { FieldCallable, JobCallable } from './entry-callables.js';

/** How a method is called on the instances of one class, in one application. */
export interface Covered {
  readonly operation: Operation;
  /** One for each level of its declaration. */
  readonly callables: readonly Callable[];
}

const covered = new WeakMap<Application, WeakMap<Declaration, WeakMap<Class, Covered | null>>>();

/** Null if no policy covers the method there. */
export function coverageOf(application: Application, declaration: Declaration, type: Class): Covered | null {
  let byDeclaration = covered.get(application);
  if (!byDeclaration) covered.set(application, (byDeclaration = new WeakMap()));
  let byClass = byDeclaration.get(declaration);
  if (!byClass) byDeclaration.set(declaration, (byClass = new WeakMap()));
  let coverage = byClass.get(type);
  if (coverage === undefined) byClass.set(type, (coverage = cover(application.runtime, declaration, type)));
  return coverage;
}

/** Joins what a method's decorators, its classes' and Nest's say of it. */
function cover(runtime: Runtime, declaration: Declaration, type: Class): Covered | null {
  const { holder, key, own, levels } = declaration;
  const owner = typeof holder === 'function' ? type : type.prototype;
  const classes = classesOf(type);
  const classLayers = classes.map((declared) => declared.layer);
  if (!own && isFallback(key, owner, classLayers, runtime)) return null;

  // Decorators above ours may have put metadata on a wrapper of their own.
  const handler = handlerOf(type, key, Reflect.get(holder, key));
  const onlyIfOwn: PolicyName[] = [];
  if (handler?.safeToRepeat === false) onlyIfOwn.push('retry');
  if (handler?.endless) onlyIfOwn.push('timeout');

  const all = [...classes, ...levels];
  const outermost = levels.length - 1;
  const layer = mergeLayers(levels.map((level) => level.layer));
  const operation = runtime.register({
    className: type.name || 'Anonymous',
    methodName: typeof key === 'symbol' ? (key.description ?? 'symbol') : key,
    policyName: all.findLast(({ policyName }) => policyName !== undefined)?.policyName,
    classLayers,
    layer,
    levels: levels.map((level, index) => {
      // A class's decorators stand outside everything that is on its methods.
      const here = index === outermost ? [...classes, level] : [level];
      return {
        layer: mergeLayers(here.map((declared) => declared.layer)),
        usesPolicy: here.some(({ policyName }) => policyName !== undefined),
      };
    }),
    onlyIfOwn,
    owner,
    discard: discardResult,
    ...(handler && { hasResponded }),
  });
  const options = {
    returns: kindOfType(declaration.returnType()),
    neverPlain: Boolean(layer.retry),
    onlyIfAsync: !own && !handler,
  };
  const callables = levels.map(({ fn }, index) => {
    if (index < outermost) return new Callable(operation.level(index), fn, { ...options, inner: true });
    const outer = { ...options, detached: all.some(({ detached }) => detached) };
    if (handler?.kind === 'field') return new FieldCallable(operation, fn, outer);
    // A method that a subclass overrides is reached through `super`, inside the job.
    const isJob = handler?.kind === 'bullmq' || handler?.kind === 'schedule';
    return isJob && declarationsOn(owner).includes(declaration)
      ? new JobCallable(runtime, handler, operation, fn, outer)
      : new Callable(operation, fn, outer);
  });
  return { operation, callables };
}

/** A class's policies leave its fallbacks alone: an open circuit would refuse them just when they are needed. */
function isFallback(
  key: string | symbol,
  owner: object,
  classLayers: Layer[],
  { configuration }: Runtime,
): boolean {
  const layers = [
    ...classLayers,
    ...declarationsOn(owner).flatMap(({ levels }) => levels.map(({ layer }) => layer)),
    ...configuration.policies.values(),
    ...configuration.overrides.values(),
  ];
  return layers.some(({ fallback }) => fallback && fallback.handler === key);
}

/** What the return type that TypeScript recorded says. For most types, and for none, that is nothing. */
function kindOfType(type: unknown): ResultKind | undefined {
  if (type === Promise) return 'promise';
  if (type === Observable) return 'observable';
  return ([Number, String, Boolean, Array] as unknown[]).includes(type) ? 'plain' : undefined;
}
