import {
  mergeLayers,
  type AnyFunction,
  type Layer,
  type OperationSpec,
  type PolicyName,
} from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { AspectUse } from '../application/aspect.js';
import type { Declared } from '../application/declared.js';
import type { Rule, Weave } from '../application/weave-rules.js';
import { discardResult, handlerOf, hasResponded, type Handler } from '../transports/handlers.js';
import { classesOf, declarationsOn, lineage, type Class, type Declaration } from './declarations.js';
import { declaredFor, declaredForSubjects } from './wildcards.js';

/** All that a method's decorators, its classes', the rules of `weave` and Nest say of it. */
export interface Plan {
  readonly spec: OperationSpec;
  readonly handler: Handler | undefined;
  /** Innermost first. */
  readonly levels: readonly { readonly fn: AnyFunction; readonly attemptAspects: readonly AspectUse[] }[];
  /** These two outermost first. */
  readonly callAspects: readonly AspectUse[];
  readonly aspects: readonly AspectUse[];
  readonly detached: boolean;
  /** Nothing but rules has a say, so it holds for any object that they reach under this name. */
  readonly isOnlyWoven: boolean;
}

/** The object on which the method is looked up. */
function ownerOf({ holder, isLoose }: Declaration, type: Class): object {
  if (isLoose) return holder;
  return typeof holder === 'function' ? type : type.prototype;
}

/** The rules that reach a method. One that is reached only through `super` is a part of what overrides it. */
export function rulesFor(declaration: Declaration, type: Class, weave: Weave | undefined): readonly Rule[] {
  const { holder, key } = declaration;
  if (!weave || typeof key !== 'string') return [];
  const isReached =
    declaration.isLoose || lineage(type.prototype).find((it) => Object.hasOwn(it, key)) === holder;
  return isReached ? weave.rules.filter((rule) => rule.selects(weave.className, key)) : [];
}

const aspectsOf = (all: readonly Declared[], per: AspectUse['per']): AspectUse[] =>
  all.flatMap(({ aspects = [] }) => aspects.filter((use) => use.per === per));

const layerOf = (all: readonly Declared[]): Layer => mergeLayers(all.map(({ layer }) => layer));

const policyNameOf = (all: readonly Declared[]): string | undefined =>
  all.findLast(({ policyName }) => policyName !== undefined)?.policyName;

/** Null if nothing covers the method. */
export function planFor(
  application: Application,
  declaration: Declaration,
  type: Class,
  weave: Weave | undefined,
): Plan | null {
  const { holder, key, own } = declaration;
  const owner = ownerOf(declaration, type);
  const rules = rulesFor(declaration, type, weave);
  // A wrapper that was added for another application's rules, or another instance's, passes the call through.
  const written = declaration.levels.slice(0, declaration.levels.findLastIndex(({ woven }) => !woven) + 1);
  const levels = rules.length > 0 ? declaration.levels : written;
  if (levels.length === 0) return null;

  let woven = declaredFor(rules, key, type, weave);
  let classes = classesOf(type);
  const isOnlyWoven = written.length === 0 && classes.length === 0;
  const fallbacks = [...(weave?.rules.map(({ declared }) => declared) ?? []), ...classes];
  const rescues = isFallback(key, owner, fallbacks, application);
  if (rescues && !own) {
    [woven, classes] = [woven, classes].map((all) => all.map(({ aspects }) => ({ layer: {}, aspects })));
  }
  const outermostFirst = [...woven, ...classes, ...levels.toReversed()];
  const callAspects = aspectsOf(outermostFirst, 'call');
  const aspects = [...callAspects, ...aspectsOf(outermostFirst, 'attempt')];
  const hasPolicy = outermostFirst.some((declared) => declared.hasPolicy);
  if (!hasPolicy && aspects.length === 0) return null;

  // Decorators above ours may have put metadata on a wrapper of their own.
  const handler = handlerOf(type, key, Reflect.get(holder, key));
  const onlyIfOwn: PolicyName[] = [];
  if (handler?.safeToRepeat === false) onlyIfOwn.push('retry', 'hedge');
  if (handler?.endless) onlyIfOwn.push('timeout');
  if (rescues) onlyIfOwn.push(...keptFromFallback(policyNameOf(levels), application));

  // A class's decorators stand outside everything that is on its methods.
  const byLevel = levels.map((level, index) =>
    index === levels.length - 1 ? [...woven, ...classes, level] : [level],
  );
  const writtenName = policyNameOf([...classes, ...levels]);
  const forSubjects = declaredForSubjects(woven, rules, key, type, weave);
  const spec: OperationSpec = {
    className: weave?.className ?? (type.name || 'Anonymous'),
    methodName: typeof key === 'symbol' ? (key.description ?? 'symbol') : key,
    isMethod: true,
    isRoute:
      handler !== undefined && !handler.endless && ['http', 'rpc', 'ws', 'graphql'].includes(handler.kind),
    onlyAspects: !hasPolicy,
    policyName: writtenName ?? policyNameOf(woven),
    woven: { layer: wovenLayer(woven, [...classes, ...levels]), givesPolicyName: writtenName === undefined },
    forSubjects: forSubjects && {
      policyName: writtenName ?? policyNameOf(forSubjects),
      woven: { layer: layerOf(forSubjects), givesPolicyName: writtenName === undefined },
    },
    classLayers: classes.map(({ layer }) => layer),
    layer: layerOf(levels),
    levels: byLevel.map((here) => ({
      layer: layerOf(here),
      usesPolicy: policyNameOf(here) !== undefined,
      isInsideAll: aspectsOf(here, 'attempt').length > 0,
    })),
    onlyIfOwn,
    owner,
    notes: {
      ...(aspects.length > 0 && { aspects: aspects.map(({ type, per }) => ({ name: type.name, per })) }),
      ...(rules.length > 0 && { woven: rules.map(({ index, names }) => ({ rule: index, use: names })) }),
    },
    discard: discardResult,
    instanceFor: (self) => (application.perRequest.has(type) ? type : self),
    ...(handler && { hasResponded }),
  };
  return {
    spec,
    handler,
    levels: levels.map(({ fn }, index) => ({ fn, attemptAspects: aspectsOf(byLevel[index], 'attempt') })),
    callAspects,
    aspects,
    detached: outermostFirst.some(({ detached }) => detached),
    isOnlyWoven: isOnlyWoven && !handler,
  };
}

/** A monitor that is woven over every layer of an application would report one slow call once for each. */
function wovenLayer(woven: readonly Declared[], written: readonly Declared[]): Layer {
  const layer = layerOf(woven);
  return layer.monitor && !layerOf(written).monitor
    ? { ...layer, monitor: { ...layer.monitor, outermostOnly: true } }
    : layer;
}

/** A class's policies leave its fallbacks alone: an open circuit would refuse them just when they are needed. */
function isFallback(
  key: string | symbol,
  owner: object,
  above: Declared[],
  { runtime }: Application,
): boolean {
  const layers = [
    ...[...above, ...declarationsOn(owner).flatMap(({ levels }) => levels)].map(({ layer }) => layer),
    ...runtime.configuration.policies.values(),
    ...runtime.configuration.overrides.values(),
  ];
  return layers.some(({ fallback }) => fallback && fallback.handler === key);
}

/**
 * A fallback with a decorator of its own has its class's policies, less those that could refuse it, and less the
 * fallback, which would be itself without end. Its own named policy can still turn those on.
 */
function keptFromFallback(ownPolicy: string | undefined, { runtime }: Application): PolicyName[] {
  const named = ownPolicy === undefined ? undefined : runtime.configuration.policies.get(ownPolicy);
  return (['fallback', 'circuitBreaker', 'rateLimit', 'bulkhead'] as const).filter((name) => !named?.[name]);
}
