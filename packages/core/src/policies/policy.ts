import type { Parser } from '../options/schema.js';
import type { CallEvent, ObservedCall } from '../pipeline/observer.js';
import type { Limits } from '../pipeline/pipeline.js';
import type { Stage } from '../pipeline/stage.js';
import type { Sharing } from '../state/sharing.js';
import type { StateOwner, States } from '../state/states.js';
import { over, type Family, type MakeFamily } from '../telemetry/family.js';
import type { LogLine } from '../telemetry/log.js';
import type { OperationStats } from '../telemetry/stats.js';

/** What a policy can reach in its application. */
export interface Surroundings {
  readonly states: States;
  /** Only with a state store. */
  readonly sharing: Sharing | undefined;
  /** By `Class.method`. */
  readonly stats: ReadonlyMap<string, OperationStats>;
  /** A method has no series until its first call. */
  readonly hasLazyMetrics: boolean;
}

/** The pipeline into which a policy is being put. */
export interface Site {
  readonly application: Surroundings;
  readonly owner: StateOwner;
  readonly stats: OperationStats;
  readonly limits: Limits;
  /** Has each new call of the method shown to `watcher`, which may give it an observer. */
  watch(watcher: (call: ObservedCall) => void): void;
}

/** All that a policy's folder gives. `S` is its settings, with every default filled in, and `E` its events. */
export interface Policy<S, E extends CallEvent = never> {
  /** Checks the options of one decorator, named policy or override. */
  readonly parse: Parser<Partial<S>>;
  /** Fills in defaults once all layers are merged, and checks the fields against each other. */
  complete(merged: Partial<S>, place: string): S;
  /** It gives one call the result of another, so it must never serve two different functions as one. */
  readonly reusesResults?: true;
  /** For a policy with state: its settings when that state is to be shared under `name`, unless they name another. */
  share?(settings: S, name: string): S;
  /** Its stage, or `inner` if it needs none. */
  create(settings: S, inner: Stage, site: Site): Stage;
  /** Its stage in a pipeline where it is off. It has `settings` if it is on in another pipeline of the method. */
  createAbsent?(settings: S | undefined, inner: Stage, site: Site): Stage;
  /** What the log says of each of its events. */
  readonly lines?: { readonly [T in E['type']]?: (event: Extract<E, { type: T }>) => LogLine | undefined };
  /** Its metrics. */
  families?(application: Surroundings): Family[];
}

/** The methods that have series. */
export function shownMethods({ stats, hasLazyMetrics }: Surroundings): OperationStats[] {
  return [...stats.values()].filter((it) => it.isMeasured && (!hasLazyMetrics || it.hasBeenCalled));
}

/** Makes metrics that have series for each method. */
export function perMethod(application: Surroundings): MakeFamily<OperationStats> {
  return over(
    ['class', 'method'],
    () => shownMethods(application),
    ({ className, methodName }) => [className, methodName],
  );
}

/** Makes metrics that have series for each breaker, say. One that is named after its method waits for that under `lazy`. */
export function perName<T extends { readonly name: string }>(
  { stats, hasLazyMetrics }: Surroundings,
  all: () => T[],
): MakeFamily<T> {
  const shown = (): T[] => all().filter(({ name }) => stats.get(name)?.hasBeenCalled !== false);
  return over(['name'], hasLazyMetrics ? shown : all, ({ name }) => [name]);
}
