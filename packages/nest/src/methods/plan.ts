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
import { identityOf } from '../application/provider-identity.js';
import type { Rule, Weave } from '../application/weave-rules.js';
import { discardResult, handlerOf, hasResponded, type Handler } from '../transports/handlers.js';
import { isBehindOverride, placeAspects, type LevelAspects } from './aspect-levels.js';
import { classesOf, lineage, type Class, type Declaration } from './declarations.js';
import { peersOf } from './peers.js';
import { rulesOfMethod } from './reach.js';
import { declaredFor, declaredForSubjects } from './wildcards.js';

/** All that a method's decorators, its classes', the rules of `weave` and Nest say of it. */
export interface Plan {
  readonly spec: OperationSpec;
  readonly handler: Handler | undefined;
  /** Innermost first. */
  readonly levels: readonly ({ readonly fn: AnyFunction } & LevelAspects)[];
  /** Outermost first. */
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
  return isReached ? rulesOfMethod(weave.rules, weave.className, ownerOf(declaration, type), key) : [];
}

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

  const woven = declaredFor(rules, key, type, weave);
  const classes = classesOf(type);
  const isOnlyWoven = written.length === 0 && classes.length === 0;
  const outermostFirst = [...woven, ...classes, ...levels.toReversed()];
  const placed = placeAspects(levels, woven, isBehindOverride(declaration, type) ? [] : classes);
  const aspects = (['callAspects', 'attemptAspects'] as const).flatMap((per) =>
    placed.toReversed().flatMap((it) => it[per]),
  );
  const hasPolicy = outermostFirst.some((declared) => declared.hasPolicy);
  if (!hasPolicy && aspects.length === 0) return null;

  // Decorators above ours may have put metadata on a wrapper of their own.
  const handler = handlerOf(type, key, Reflect.get(holder, key));
  const onlyIfOwn: PolicyName[] = [];
  if (handler?.safeToRepeat === false) onlyIfOwn.push('retry', 'hedge');
  if (handler?.endless) onlyIfOwn.push('timeout');
  const peers = peersOf(application, owner, type, weave);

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
    levels: byLevel.map((here, index) => ({
      layer: layerOf(here),
      usesPolicy: policyNameOf(here) !== undefined,
      isInsideAll: placed[index].attemptAspects.length > 0,
    })),
    onlyIfOwn,
    owner,
    ...(typeof key === 'string' && {
      asFallback: { peers, hasOwnPolicy: own, ownPolicyName: policyNameOf(levels) },
    }),
    notes: {
      ...(aspects.length > 0 && { aspects: aspects.map(({ type, per }) => ({ name: type.name, per })) }),
      ...(rules.length > 0 && { woven: rules.map(({ index, names }) => ({ rule: index, use: names })) }),
    },
    discard: discardResult,
    instanceFor: identityOf,
    ...(handler && { hasResponded }),
  };
  return {
    spec,
    handler,
    levels: levels.map(({ fn }, index) => ({ fn, ...placed[index] })),
    aspects,
    detached: outermostFirst.some(({ detached }) => detached),
    isOnlyWoven: isOnlyWoven && !handler && !peers.namedByClass.has(key),
  };
}

/** A monitor that is woven over every layer of an application would report one slow call once for each. */
function wovenLayer(woven: readonly Declared[], written: readonly Declared[]): Layer {
  const layer = layerOf(woven);
  return layer.monitor && !layerOf(written).monitor
    ? { ...layer, monitor: { ...layer.monitor, outermostOnly: true } }
    : layer;
}
