import { TimeboxConfigError } from '../errors/config-error.js';
import { BUNDLED_NAMES } from '../options/pattern.js';
import { entries, quote } from '../options/schema.js';
import { States } from '../state/states.js';
import type { Configuration } from './configuration.js';
import { resolveSettings, shareState } from './operation.js';
import type { Runtime } from './runtime.js';
import { completeSettings, mergeLayers, parseLayer, type Settings } from './settings.js';
import { Target } from './targets.js';

/** The settings that an operation has, or is about to get. */
interface Plan {
  readonly name: string;
  readonly settings: Settings;
}

const parseChanges = entries((value, place) => (value === null ? null : parseLayer(value, place)));

/** Checks what only the whole application shows. Call it once every operation is registered. */
export function checkConfiguration(runtime: Runtime): void {
  checkKeys(runtime, runtime.configuration.overrides.keys(), 'TimeboxModule: overrides');
  checkUnusedPolicies(
    runtime,
    runtime.configuration,
    runtime.operations.map(({ name, declared }) => ({ name, settings: declared })),
  );
}

/** Applies overrides, all or nothing: everything that can throw comes before the first change. */
export function reconfigure(runtime: Runtime, overrides: unknown): void {
  const place = 'configure(): overrides';
  const changes = parseChanges(overrides, place);
  checkKeys(runtime, changes.keys(), place);
  const configuration = runtime.configuration.changedBy(changes);
  const plans = runtime.operations.map(({ name, spec }) => ({
    name,
    settings: resolveSettings(spec, configuration),
  }));
  checkUnusedPolicies(runtime, configuration, plans);
  runtime.states.replaceClaims(plans);

  const before = runtime.configuration;
  runtime.states.turnOff(
    (policy, name) => hasPolicy(before, name, policy) && !hasPolicy(configuration, name, policy),
  );
  runtime.configuration = configuration;
  plans.forEach(({ settings }, index) => runtime.operations[index].adopt(settings));
}

function hasPolicy(configuration: Configuration, name: string, policy: string): boolean {
  const layer = configuration.policies.get(name);
  return (
    layer !== undefined &&
    Boolean(Reflect.get(mergeLayers([layer, ...configuration.forPolicy(name)]), policy))
  );
}

/** Throws for a key that names nothing. */
export function checkKeys(
  { configuration, operations }: Runtime,
  keys: Iterable<string>,
  place: string,
): void {
  const names = new Set([...configuration.policies.keys(), ...operations.map(({ name }) => name)]);
  for (const key of keys) {
    const target = new Target(key);
    const matchesSome = (): boolean =>
      operations.some(({ name, spec }) => target.matchesMethod({ name, isMethod: spec.isMethod })) ||
      [...configuration.policies.keys()].some((name) => target.matchesPolicy(name));
    if (names.has(key) || matchesSome()) continue;
    const [className] = key.split('.');
    const near = [...names].filter((name) => name.startsWith(`${className}.`));
    throw new TimeboxConfigError(
      `${place}[${quote(key)}] names no decorated method and no policy` +
        (near.length > 0 ? `; ${className} has ${near.join(', ')}` : `. ${BUNDLED_NAMES}`),
    );
  }
}

/** A policy that no method uses is there for `run` or `wrap`, so it must be whole, and agree with the rest. */
function checkUnusedPolicies(runtime: Runtime, configuration: Configuration, plans: readonly Plan[]): void {
  const used = new Set(runtime.operations.map(({ spec }) => spec.policyName));
  const all = [...plans];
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
