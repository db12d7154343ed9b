import { TimeboxConfigError } from '../errors/config-error.js';
import { BUNDLED_NAMES } from '../options/pattern.js';
import { entries, quote } from '../options/schema.js';
import { Shedder } from '../policies/bulkhead/shedder.js';
import { Slots } from '../policies/bulkhead/slots.js';
import { States } from '../state/states.js';
import type { Configuration } from './configuration.js';
import { resolve, shareState, type Resolution } from './resolution.js';
import type { Runtime } from './runtime.js';
import { completeSettings, mergeLayers, parseLayer } from './settings.js';
import { Target } from './targets.js';

const parseChanges = entries((value, place) => (value === null ? null : parseLayer(value, place)));

/** Checks what only the whole application shows. Call it once every operation is registered. */
export function checkConfiguration(runtime: Runtime): void {
  const { configuration } = runtime;
  const resolutions = resolutionsOf(runtime);
  checkKeys(configuration, resolutions, configuration.overrides.keys(), 'TimeboxModule: overrides');
  checkStates(runtime, configuration, resolutions);
  checkSheddingName(runtime, runtime.states.all(Slots));
}

/** Applies overrides, all or nothing: everything that can throw comes before the first change. */
export function reconfigure(runtime: Runtime, overrides: unknown): void {
  const place = 'configure(): overrides';
  const changes = parseChanges(overrides, place);
  const before = runtime.configuration;
  const configuration = before.changedBy(changes);
  const resolutions = runtime.operations.map(({ spec }) => resolve(spec, configuration));
  // A change that makes a method a fallback can leave an earlier key with nothing to name. A key that is being
  // dropped may name such a method.
  const uncovered = resolutions.filter(({ isCovered }) => !isCovered);
  const keys = [
    ...[...changes].filter(([key, layer]) => layer ?? !namesMethod(key, uncovered)).map(([key]) => key),
    ...configuration.keys.filter((key) => namesMethod(key, uncovered)),
  ];
  checkKeys(configuration, resolutions, keys, place);
  checkStates(runtime, configuration, resolutions);
  checkSheddingName(
    runtime,
    resolutions.flatMap(({ settings }) => settings.bulkhead ?? []),
  );

  runtime.states.replaceClaims(resolutions);
  runtime.states.turnOff(
    (policy, name) => hasPolicy(before, name, policy) && !hasPolicy(configuration, name, policy),
  );
  runtime.configuration = configuration;
  applyAll(runtime, resolutions);
}

/** In the order of the operations. */
export function resolutionsOf({ operations }: Runtime): Resolution[] {
  return operations.map(({ resolution }) => resolution);
}

/** Assembles every operation anew, from its resolution and the faults that are in force. */
export function applyAll(runtime: Runtime, resolutions: readonly Resolution[]): void {
  runtime.revision++;
  resolutions.forEach((resolution, index) => runtime.operations[index].apply(resolution));
}

function hasPolicy(configuration: Configuration, name: string, policy: string): boolean {
  const layer = configuration.policies.get(name);
  return (
    layer !== undefined &&
    Boolean(Reflect.get(mergeLayers([layer, ...configuration.forPolicy(name)]), policy))
  );
}

function namesMethod(key: string, methods: readonly Resolution[]): boolean {
  const target = new Target(key);
  return methods.some((method) => target.matchesMethod(method));
}

/** Throws for a key that names nothing. */
export function checkKeys(
  { policies }: Configuration,
  resolutions: readonly Resolution[],
  keys: Iterable<string>,
  place: string,
): void {
  const methods = resolutions.filter(({ isCovered }) => isCovered);
  const names = new Set([...policies.keys(), ...methods.map(({ name }) => name)]);
  for (const key of keys) {
    const target = new Target(key);
    if (names.has(key) || namesMethod(key, methods)) continue;
    if ([...policies.keys()].some((name) => target.matchesPolicy(name))) continue;
    const [className] = key.split('.');
    const near = [...names].filter((name) => name.startsWith(`${className}.`));
    const hint = near.length > 0 ? `; ${className} has ${near.join(', ')}` : `. ${BUNDLED_NAMES}`;
    const isFallback = namesMethod(key, resolutions);
    throw new TimeboxConfigError(
      `${place}[${quote(key)}] names no decorated method and no policy` +
        (isFallback ? '. It names a fallback, which needs a decorator of its own to have settings' : hint),
    );
  }
}

/** The two would add up in one series. */
function checkSheddingName({ states }: Runtime, bulkheads: readonly { readonly name?: string }[]): void {
  const taken = states.all(Shedder).find((shedder) => bulkheads.some(({ name }) => name === shedder.name));
  if (!taken) return;
  throw new TimeboxConfigError(
    `shedding shows as the bulkhead named ${quote(taken.name)}, so give your own bulkhead another name`,
  );
}

/**
 * Throws if two users of a state disagree. A policy that no method uses is there for `run` or `wrap`, so it must be
 * whole, and agree with the rest.
 */
function checkStates(
  runtime: Runtime,
  configuration: Configuration,
  resolutions: readonly Resolution[],
): void {
  const used = new Set(resolutions.map(({ policyName }) => policyName));
  const all: Pick<Resolution, 'name' | 'settings'>[] = [...resolutions];
  for (const [policyName, layer] of configuration.policies) {
    if (used.has(policyName)) continue;
    const merged = mergeLayers([layer, ...configuration.forPolicy(policyName)]);
    const settings = completeSettings(merged, configuration.defaults, `The policy ${quote(policyName)}`);
    all.push({
      name: `the policy ${quote(policyName)}`,
      settings: shareState(settings, { policyName }, configuration),
    });
  }
  // On a scratch copy: a policy claims its state only when it is first used.
  new States(runtime).replaceClaims(all);
}
