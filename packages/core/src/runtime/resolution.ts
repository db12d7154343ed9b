import { TimeboxConfigError } from '../errors/config-error.js';
import { quote } from '../options/schema.js';
import type { Placement } from './assemble.js';
import type { Configuration } from './configuration.js';
import { fallbackNames, keptFromFallback, type FallbackSpec } from './fallback-methods.js';
import type { OperationSpec } from './operation-spec.js';
import { ORDER, policyNamed, type PolicyName } from './order.js';
import { completeSettings, mergeLayers, type Layer, type Settings } from './settings.js';
import type { Addressee } from './targets.js';

/** All that a configuration decides for one operation. Whatever depends on the settings belongs here. */
export interface Resolution extends Addressee {
  readonly settings: Settings;
  /** Where the policies stand, when these of them are on. */
  readonly placementOf: (on: Settings) => Placement;
  /** What the rules of `weave` say. */
  readonly woven: Layer | undefined;
  /** Has the policies that also apply to an Observable from a Subject. Undefined if all do. */
  readonly forSubjects: Layer | undefined;
  /** Whether a timeout is set or turned off for it. */
  readonly decidesTimeout: boolean;
  /** The policies that were on, and that apply only when set on the method itself. */
  readonly heldBack: readonly PolicyName[];
  /** It is the fallback of a method of its class. */
  readonly isFallback: boolean;
  /** It needs a call only if an override or a fault gives it a stage. */
  readonly onlyAspects: boolean;
  /** False for a fallback that counts as undecorated: no key reaches it, and nothing lists it. */
  readonly isCovered: boolean;
}

/** What a configuration gives an operation. It changes nothing, and throws if the settings are wrong. */
export function resolve(written: OperationSpec, configuration: Configuration): Resolution {
  const { className, methodName, asFallback } = written;
  const name = `${className}.${methodName}`;
  const isFallback =
    asFallback !== undefined && fallbackNames(asFallback.peers, configuration).has(methodName);
  const spec = isFallback ? specOfFallback(written, asFallback, configuration) : written;
  const isCovered = !isFallback || asFallback.hasOwnPolicy || spec.notes?.aspects !== undefined;

  const heldBack: PolicyName[] = [];
  const merged = isCovered ? merge(spec, configuration, heldBack) : {};
  const completed = completeSettings(merged, configuration.defaults, name);
  if (fallsBackToItself(spec, completed)) delete completed.fallback;
  checkFallback(spec, completed);
  const settings = shareState(completed, spec, configuration);
  return {
    name,
    policyName: spec.policyName,
    isMethod: spec.isMethod,
    settings,
    placementOf: (on) => place(spec, on, configuration),
    woven: spec.woven?.layer,
    forSubjects: spec.forSubjects && merge({ ...spec, ...spec.forSubjects }, configuration, []),
    decidesTimeout: merged.timeout !== undefined,
    heldBack,
    isFallback,
    onlyAspects: spec.onlyAspects === true,
    isCovered,
  };
}

/** A class's policies leave its fallbacks alone: an open circuit would refuse them just when they are needed. */
function specOfFallback(
  spec: OperationSpec,
  { hasOwnPolicy, ownPolicyName }: FallbackSpec,
  configuration: Configuration,
): OperationSpec {
  const onlyIfOwn = [...(spec.onlyIfOwn ?? []), ...keptFromFallback(ownPolicyName, configuration)];
  if (hasOwnPolicy) return { ...spec, onlyIfOwn };
  return {
    ...spec,
    onlyIfOwn,
    onlyAspects: true,
    policyName: undefined,
    woven: undefined,
    forSubjects: undefined,
    classLayers: [],
    levels: spec.levels?.map((level) => ({ ...level, layer: {}, usesPolicy: false })),
  };
}

/** That would never end if the method kept failing. Only the method's own `@Fallback` can mean it. */
function fallsBackToItself(
  { methodName, asFallback, layer }: OperationSpec,
  { fallback }: Settings,
): boolean {
  const own = layer?.fallback ? layer.fallback.handler : undefined;
  return asFallback !== undefined && fallback?.handler === methodName && own !== methodName;
}

function checkFallback({ className, methodName, owner = {} }: OperationSpec, { fallback }: Settings): void {
  const handler = fallback?.handler;
  if (typeof handler !== 'string' || typeof Reflect.get(owner, handler) === 'function') return;
  throw new TimeboxConfigError(
    `${className}.${methodName}: the fallback ${quote(handler)} is not a method of ${className}`,
  );
}

/** `heldBack` is given the policies that were on, and that apply only when set on the method itself. */
function merge(spec: OperationSpec, configuration: Configuration, heldBack: PolicyName[]): Layer {
  const { policyName, woven, classLayers = [], layer, onlyIfOwn = [], isMethod } = spec;
  const name = `${spec.className}.${spec.methodName}`;
  const named = policyName === undefined ? undefined : configuration.policy(policyName, name);
  const overrides = configuration.exactly(name);
  const merged = mergeLayers([
    // What is woven ranks below all that is written on the class, its named policy included.
    ...(woven?.givesPolicyName ? [named, woven.layer] : [woven?.layer, named]),
    ...classLayers,
    layer,
    ...configuration.forMethodsLike({ name, isMethod }),
    ...configuration.forPolicy(policyName),
    ...overrides,
  ]);
  for (const policy of onlyIfOwn) {
    if (mergeLayers([layer, ...overrides])[policy]) continue;
    if (merged[policy]) heldBack.push(policy);
    merged[policy] = false;
  }
  return merged;
}

/** The layers of the named policy that an operation uses. */
function namedLayers(
  { policyName }: Pick<OperationSpec, 'policyName'>,
  configuration: Configuration,
): (Layer | undefined)[] {
  return policyName === undefined
    ? []
    : [configuration.policies.get(policyName), ...configuration.forPolicy(policyName)];
}

/** State is shared under the name of the policy that turned it on, unless the settings give another. */
export function shareState(
  settings: Settings,
  spec: Pick<OperationSpec, 'policyName' | 'stateName'>,
  configuration: Configuration,
): Settings {
  const { policyName, stateName } = spec;
  if (policyName === undefined && stateName === undefined) return settings;
  const named = namedLayers(spec, configuration);
  const shared = Object.entries<object>(settings).map(([key, own]) => {
    const name = named.some((layer) => layer?.[key as PolicyName]) ? policyName : stateName;
    return [key, name === undefined ? own : (policyNamed(key as PolicyName).share?.(own, name) ?? own)];
  });
  return Object.fromEntries(shared) as Settings;
}

/**
 * The level of each policy. None is further in than where it is written, and none is further in than a policy
 * that comes after it in the order.
 */
function place(spec: OperationSpec, settings: Settings, configuration: Configuration): Placement {
  const { levels = [] } = spec;
  const named = namedLayers(spec, configuration);
  const placed = new Map<PolicyName, number>();
  let level = Math.max(
    levels.findLastIndex(({ isInsideAll }) => isInsideAll),
    0,
  );
  for (const name of levels.length > 1 ? ORDER.toReversed() : []) {
    const isNamed = named.some((layer) => layer?.[name]);
    const written = levels.findLastIndex(({ layer, usesPolicy }) => layer[name] || (usesPolicy && isNamed));
    if (settings[name]) placed.set(name, (level = Math.max(level, written)));
  }
  return { levels: Math.max(levels.length, 1), levelOf: (name) => placed.get(name) ?? 0 };
}
