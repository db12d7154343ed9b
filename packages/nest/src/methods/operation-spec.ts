import { Observable } from 'rxjs';
import {
  Callable,
  type Layer,
  type PolicyName,
  type ResultKind,
  type Runtime,
} from '../../../core/src/index.js';
import { classDeclarations, declarationsOn, lineage, type Class, type Declaration } from './declarations.js';
import { FieldCallable, JobCallable } from './entry-callables.js';
import { discardResult, handlerOf, hasResponded } from '../transports/handlers.js';

/** Joins what a method's decorators, its classes' and Nest's say of it. Null if no policy covers it. */
export function createCallable(runtime: Runtime, declaration: Declaration, type: Class): Callable | null {
  const { holder, key, own, layer } = declaration;
  const owner = typeof holder === 'function' ? type : type.prototype;
  const classes = lineage(type)
    .reverse()
    .flatMap((ancestor) => classDeclarations.get(ancestor) ?? []);
  const classLayers = classes.map((declared) => declared.layer);
  if (!own && isFallback(key, owner, classLayers, runtime)) return null;

  // Decorators above ours may have put metadata on a wrapper of their own.
  const handler = handlerOf(type, key, Reflect.get(holder, key));
  const onlyIfOwn: PolicyName[] = [];
  if (handler?.safeToRepeat === false) onlyIfOwn.push('retry');
  if (handler?.endless) onlyIfOwn.push('timeout');

  const operation = runtime.register({
    className: type.name || 'Anonymous',
    methodName: typeof key === 'symbol' ? (key.description ?? 'symbol') : key,
    policyName: [...classes, declaration].findLast(({ policyName }) => policyName !== undefined)?.policyName,
    classLayers,
    layer,
    onlyIfOwn,
    owner,
    discard: discardResult,
    ...(handler && { hasResponded }),
  });
  const options = {
    returns: kindOfType(Reflect.getOwnMetadata('design:returntype', holder, key)),
    neverPlain: Boolean(layer.retry),
    onlyIfAsync: !own && !handler,
  };
  if (handler?.kind === 'field') return new FieldCallable(operation, declaration.fn, options);
  // A method that a subclass overrides is reached through `super`, inside the job.
  if (
    (handler?.kind === 'bullmq' || handler?.kind === 'schedule') &&
    declarationsOn(owner).includes(declaration)
  )
    return new JobCallable(handler, operation, declaration.fn, options);
  return new Callable(operation, declaration.fn, options);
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
    ...declarationsOn(owner).flatMap(({ layer }) => (layer.fallback ? [layer] : [])),
    ...configuration.policies.values(),
    ...configuration.overrides.values(),
  ];
  return layers.some(({ fallback }) => fallback && fallback.handler === key);
}

/** What the return type that TypeScript recorded says. For most types, and for none, that is nothing. */
function kindOfType(type: unknown): ResultKind {
  if (type === Promise) return 'promise';
  if (type === Observable) return 'observable';
  return ([Number, String, Boolean, Array] as unknown[]).includes(type) ? 'plain' : 'unknown';
}
