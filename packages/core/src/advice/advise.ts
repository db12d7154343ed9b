import type { Operation } from '../runtime/operation.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Advice, Finding } from './advice.js';
import { fromCalls } from './from-calls.js';
import { fromDurations } from './from-durations.js';
import { fromSettings } from './from-settings.js';
import { fromStore } from './from-store.js';

/** An entry names this many of the other methods that it stands for. */
const MAX_NAMED = 3;

/** One rule of `weave` may reach hundreds of methods, and one change to that rule cures them all. */
function keyOf(
  { name, spec }: Operation,
  [rule, message, cause = message]: Exclude<Finding, false | undefined>,
): string {
  const isOnlyWoven = [spec.layer, ...(spec.classLayers ?? [])].every(
    (layer) => Object.keys(layer ?? {}).length === 0,
  );
  const rules = isOnlyWoven && spec.notes?.woven?.map((woven) => woven.rule).join();
  // Otherwise by their words, since classes that share a name share their counts.
  return rules ? `weave ${rules} ${rule} ${cause}` : `${name} ${message}`;
}

function withOthers(advice: Advice, others: string[]): Advice {
  if (others.length === 0) return advice;
  const named = others.slice(0, MAX_NAMED).join(', ');
  const rest = others.length > MAX_NAMED ? ` and ${others.length - MAX_NAMED} more` : '';
  return { ...advice, message: `${advice.message} The same rule of weave does this to ${named}${rest}.` };
}

function collect({ operations }: Runtime, find: (operation: Operation) => Finding[]): Advice[] {
  const found = new Map<string, { advice: Advice; names: Set<string> }>();
  for (const operation of operations.filter(({ stats }) => stats.isMeasured)) {
    for (const finding of find(operation)) {
      if (!finding) continue;
      const [rule, message] = finding;
      const key = keyOf(operation, finding);
      const entry = found.get(key) ?? {
        advice: { rule, operation: operation.name, message },
        names: new Set(),
      };
      found.set(key, entry);
      entry.names.add(operation.name);
    }
  }
  return [...found.values()].map(({ advice, names }) => withOthers(advice, [...names].slice(1)));
}

export function advise(runtime: Runtime, requestTimeout: number): Advice[] {
  const ofMethods = collect(runtime, (it) => [
    ...fromSettings(it, requestTimeout),
    ...fromCalls(it),
    fromDurations(it, requestTimeout),
  ]);
  // The store's comes first, since it is about lost data and the status page shows only the first few.
  return [...fromStore(runtime), ...ofMethods];
}

/** A boot that has more to say only counts the rest. */
const MAX_LINES = 20;

/** Logs what the settings alone show. */
export function logAdvice(runtime: Runtime, requestTimeout: number): void {
  const all = collect(runtime, (operation) => fromSettings(operation, requestTimeout));
  for (const { rule, operation, message } of all.slice(0, MAX_LINES))
    runtime.log.always(`Advice for ${operation} (${rule}): ${message}`);
  if (all.length > MAX_LINES)
    runtime.log.always(`TimeboxService.advise() has ${all.length - MAX_LINES} more pieces of advice`);
}
