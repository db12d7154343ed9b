import type { Operation } from '../runtime/operation.js';
import type { Runtime } from '../runtime/runtime.js';
import type { Advice, Finding } from './advice.js';
import { fromCalls } from './from-calls.js';
import { fromDurations } from './from-durations.js';
import { fromSettings } from './from-settings.js';

function collect({ operations }: Runtime, find: (operation: Operation) => Finding[]): Advice[] {
  // By their words, since classes that share a name share their counts.
  const found = new Map<string, Advice>();
  for (const operation of operations.filter(({ stats }) => stats.isMeasured)) {
    for (const finding of find(operation)) {
      if (!finding) continue;
      const [rule, message] = finding;
      found.set(`${operation.name} ${message}`, { rule, operation: operation.name, message });
    }
  }
  return [...found.values()];
}

export function advise(runtime: Runtime, requestTimeout: number): Advice[] {
  return collect(runtime, (it) => [
    ...fromSettings(it, requestTimeout),
    ...fromCalls(it),
    fromDurations(it, requestTimeout),
  ]);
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
