import { Observable } from 'rxjs';
import {
  Callable,
  kindBySyntax,
  type AnyFunction,
  type Operation,
  type ResultKind,
} from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { AspectUse } from '../application/aspect.js';
import type { Weave } from '../application/weave-rules.js';
import { advise, adviseAttempts, type Invoker } from './advice.js';
import { declarationsOn, type Class, type Declaration } from './declarations.js';
import { FieldCallable, JobCallable } from './entry-callables.js';
import { methodWithMetadata } from './method-metadata.js';
import { planFor, rulesFor, type Plan } from './plan.js';
import { baseToShareWith } from './run-time-classes.js';
import { pipelineForSubjects } from './wildcards.js';

/** How a method is called on the instances of one class, in one application. */
export interface Covered {
  readonly operation: Operation;
  /** One for each level of its declaration that is in use there. */
  readonly callables: readonly Invoker[];
  readonly aspects: readonly AspectUse[];
}

const covered = new WeakMap<Application | Weave, WeakMap<Declaration, WeakMap<Class, Covered | null>>>();

/** Null if nothing covers the method there. `weave` is that of the instances, if they have one. */
export function coverageOf(
  application: Application,
  declaration: Declaration,
  type: Class,
  weave?: Weave,
): Covered | null {
  let byDeclaration = covered.get(weave ?? application);
  if (!byDeclaration) covered.set(weave ?? application, (byDeclaration = new WeakMap()));
  let byClass = byDeclaration.get(declaration);
  if (!byClass) byDeclaration.set(declaration, (byClass = new WeakMap()));
  let coverage = byClass.get(type);
  if (coverage !== undefined) return coverage;
  if (weave && rulesFor(declaration, type, weave).length === 0)
    coverage = coverageOf(application, declaration, type);
  else {
    // Woven classes share their operations already.
    const base = weave || declaration.isLoose ? undefined : baseToShareWith(application, type);
    const plan = base ? null : planFor(application, declaration, type, weave);
    coverage = base
      ? coverageOf(application, declaration, base)
      : plan && cover(application, declaration, plan, weave);
  }
  byClass.set(type, coverage);
  return coverage;
}

function cover(
  application: Application,
  declaration: Declaration,
  plan: Plan,
  weave: Weave | undefined,
): Covered {
  const { runtime } = application;
  const { spec, handler, levels } = plan;
  const { className, methodName } = spec;
  const shared = plan.isOnlyWoven ? weave?.operations : undefined;
  const operation = shared?.get(methodName) ?? runtime.register(spec);
  shared?.set(methodName, operation);
  const advised = {
    application,
    operation: operation.name,
    className,
    methodName,
    isHandler: Boolean(handler),
    findMethod: (): AnyFunction => methodWithMetadata(declaration.holder, declaration.key),
  };
  const outermost = levels.length - 1;

  const callables = levels.map(({ fn: written, callAspects, attemptAspects }, index): Invoker => {
    const fn = adviseAttempts(advised, attemptAspects, written);
    const options = {
      returns: kindBySyntax(written) ?? kindOfType(declaration.returnType()),
      neverPlain: Boolean(spec.layer?.retry),
      onlyIfAsync: !declaration.own && !handler,
      forSubjects: pipelineForSubjects(operation, index),
    };
    const outer = { ...options, detached: plan.detached };
    // A method that a subclass overrides is reached through `super`, inside the job.
    const isJob =
      (handler?.kind === 'bullmq' || handler?.kind === 'schedule') &&
      declarationsOn(spec.owner as object).includes(declaration);
    let callable: Callable;
    if (index < outermost) callable = new Callable(operation.level(index), fn, { ...options, inner: true });
    else if (handler?.kind === 'field') callable = new FieldCallable(operation, fn, outer);
    else if (isJob) callable = new JobCallable(runtime, handler, operation, fn, outer);
    else callable = new Callable(operation, fn, outer);

    if (declaration.own) return advise(advised, callAspects, written, callable);
    // The settings may make it a fallback at any time, and its class's `@Detached` then leaves it alone.
    const asFallback = plan.detached && index === outermost ? new Callable(operation, fn, options) : callable;
    return advise(advised, callAspects, written, new UnlessBare(operation, callable, asFallback));
  });
  return { operation, callables, aspects: plan.aspects };
}

/** Skips the pipeline for as long as it has nothing to do. */
class UnlessBare implements Invoker {
  constructor(
    private readonly operation: Operation,
    private readonly callable: Callable,
    private readonly asFallback: Callable,
  ) {}

  call(self: unknown, args: unknown[]): unknown {
    const { operation, callable, asFallback } = this;
    if (operation.isBare) return callable.fn.apply(self, args as never[]);
    return (asFallback !== callable && operation.resolution.isFallback ? asFallback : callable).call(
      self,
      args,
    );
  }
}

/** A class such as an entity's, whose instances can be neither awaited nor consumed. */
function isPlainClass(type: unknown): boolean {
  if (typeof type !== 'function' || !/^class\b/.test(Function.prototype.toString.call(type))) return false;
  return !['then', 'subscribe', Symbol.asyncIterator].some((member) => member in type.prototype);
}

/** What the return type that TypeScript recorded says. For an interface or a union, and for none, that is nothing. */
function kindOfType(type: unknown): ResultKind | undefined {
  if (type === Promise) return 'promise';
  if (type === Observable) return 'observable';
  return ([Number, String, Boolean, Array] as unknown[]).includes(type) || isPlainClass(type)
    ? 'plain'
    : undefined;
}
