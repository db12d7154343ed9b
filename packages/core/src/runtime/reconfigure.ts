import { TimeboxConfigError } from '../errors/config-error.js';
import { entries, quote } from '../options/schema.js';
import { resolveSettings, type Operation } from './operation.js';
import { POLICIES, type PolicyName } from './order.js';
import type { Policy } from '../pipeline/policy.js';
import { completeSettings, mergeLayers, parseLayer, type Settings } from './settings.js';
import { States } from '../state/states.js';
import type { Configuration } from './configuration.js';
import type { Runtime } from './runtime.js';

const parseChanges = entries((value, place) => (value === null ? null : parseLayer(value, place)));

/** Checks what only the whole application shows. Call it once every operation is registered. */
export function checkConfiguration(runtime: Runtime): void {
  checkKeys(runtime, runtime.configuration.overrides.keys(), 'TimeboxModule: overrides');
  checkUnusedPolicies(runtime, runtime.configuration);
}

/** Applies overrides, all or nothing: everything that can throw comes before the first change. */
export function reconfigure(runtime: Runtime, overrides: unknown): void {
  const place = 'configure(): overrides';
  const changes = parseChanges(overrides, place);
  checkKeys(runtime, changes.keys(), place);
  const configuration = runtime.configuration.changedBy(changes);
  checkUnusedPolicies(runtime, configuration);
  const plans = plansFor(runtime, configuration);
  runtime.states.replaceClaims(plans);

  runtime.configuration = configuration;
  for (const { operation, settings } of plans) operation.pipeline = operation.assemble(settings);
}

function checkKeys({ configuration, operations }: Runtime, keys: Iterable<string>, place: string): void {
  const names = new Set([...configuration.policies.keys(), ...operations.map(({ name }) => name)]);
  for (const key of keys) {
    if (names.has(key)) continue;
    const [className] = key.split('.');
    const near = [...names].filter((name) => name.startsWith(`${className}.`));
    throw new TimeboxConfigError(
      `${place}[${quote(key)}] names no decorated method and no policy` +
        (near.length > 0 ? `; ${className} has ${near.join(', ')}` : ''),
    );
  }
}

/** A policy that no method uses is there for `run` or `wrap`, so it must be whole, and agree with the rest. */
function checkUnusedPolicies(runtime: Runtime, configuration: Configuration): void {
  const used = new Set(runtime.operations.map(({ spec }) => spec.policyName));
  const plans = plansFor(runtime, configuration);
  for (const [name, layer] of configuration.policies) {
    if (used.has(name)) continue;
    const merged = mergeLayers([layer, ...configuration.overridesFor(name)]);
    const settings = completeSettings(merged, configuration.defaults, `The policy ${quote(name)}`);
    const shared = Object.entries<object>(settings).map(([key, own]) => [
      key,
      (POLICIES[key as PolicyName] as Policy<object>).share?.(own, name) ?? own,
    ]);
    plans.push({
      operation: { name: `the policy ${quote(name)}` } as Operation,
      settings: Object.fromEntries(shared) as Settings,
    });
  }
  // On a scratch copy: a policy claims its state only when it is first used.
  new States(runtime).replaceClaims(plans);
}

function plansFor(
  { operations }: Runtime,
  configuration: Configuration,
): { operation: Operation; settings: Settings }[] {
  return operations.map((operation) => ({
    operation,
    settings: resolveSettings(operation.spec, configuration),
  }));
}
