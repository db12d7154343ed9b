import { isDeepStrictEqual } from 'node:util';
import { timeLimit, type Duration } from '../options/duration.js';
import { callback, fields, nonEmptyText, refuse } from '../options/schema.js';
import type { AnyFunction } from '../pipeline/call.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Callable } from '../results/callable.js';
import { Habits } from '../results/habit.js';
import type { Names } from '../state/names.js';
import { assemble } from './assemble.js';
import { Operation, type OperationHost } from './operation.js';
import type { OperationSpec } from './operation-spec.js';
import { ORDER, policyNamed, type PolicyOptions } from './order.js';
import { resolve } from './resolution.js';
import { layerSchema, type Layer } from './settings.js';
import { wrapMethods } from './wrap-methods.js';

/** Policies for code that cannot be decorated. */
export interface InlinePolicy extends PolicyOptions {
  /** Names the calls in metrics and errors, and the state that they share. At most 1,000 names are in use. */
  name?: string;
  /** A named policy that the other options refine. */
  policy?: string;
}

/** Options of `TimeboxService.run`. */
export interface RunOptions extends InlinePolicy {
  /** Cancels the call, which then fails with the signal's reason. */
  signal?: AbortSignal;
}

/** Options of `withTimeout`. */
export interface WithTimeoutOptions {
  /** Names the calls in metrics, errors and the log. At most 1,000 names are in use. Default: `'withTimeout'`. */
  name?: string;
}

/** What a runner needs of its application. */
interface RunnerHost extends OperationHost {
  readonly names: Names;
  register(spec: OperationSpec): Operation;
}

type Inline = Layer & { name: string; policy: string };

/** The `class` label of calls that belong to no class. */
export const NO_CLASS = 'Timebox';

const REUSING = ORDER.filter((name) => policyNamed(name).reusesResults);

const inlineSchema = { ...layerSchema, name: nonEmptyText, policy: nonEmptyText };
const parseInline = fields<Inline>(inlineSchema);
const parseRun = fields<Inline & { signal: AbortSignal }>({
  ...inlineSchema,
  signal: (value, place) =>
    typeof (value as Partial<AbortSignal> | null)?.addEventListener === 'function'
      ? (value as AbortSignal)
      : refuse(place, value, 'an AbortSignal'),
});

const parseWithTimeout = fields<WithTimeoutOptions>({ name: nonEmptyText });

/** Runs functions and objects that no decorator reaches under an application's policies. */
export class Runner {
  private readonly registered = new Map<string, Operation>();
  private readonly limited = new Map<string, Operation>();
  private readonly habits = new Habits();

  constructor(private readonly runtime: RunnerHost) {}

  run<T>(policy: string | RunOptions, fn: () => T): T {
    const { signal, ...inline } = parseRun(typeof policy === 'string' ? { policy } : policy, 'run()');
    const reusing = REUSING.find((key) => inline[key]);
    if (reusing && inline.name === undefined)
      refuse('run(): name', undefined, `given with ${reusing}, to tell this function's results from others'`);
    const spec = specForRun(inline);
    const operation = spec.layer ? this.passing(spec) : this.lasting(spec);
    const neverPlain = operation.settings.retry !== undefined;
    return new Callable(operation, callback(fn, 'run(): fn'), {
      signal,
      neverPlain,
      habits: this.habits,
    }).call(undefined, []) as T;
  }

  /** Makes the state of a named policy, as the first `run` under it would. */
  prepare(policy: string): void {
    this.lasting(specForRun({ policy }));
  }

  withTimeout<T>(duration: Duration, fn: () => T, options?: WithTimeoutOptions): T {
    const limit = timeLimit(duration, 'withTimeout(): duration');
    const name = options === undefined ? undefined : parseWithTimeout(options, 'withTimeout()').name;
    return this.limit(
      name ?? 'withTimeout',
      this.runtime.enabled ? limit : Infinity,
      callback<() => T>(fn, 'withTimeout(): fn'),
    );
  }

  /** Runs `fn` under a limit of `duration` ms and nothing else, with no settings to merge. */
  limit<T>(methodName: string, duration: number, fn: () => T, signal?: AbortSignal): T {
    let operation = this.limited.get(methodName);
    if (!operation)
      this.limited.set(methodName, (operation = this.passing({ className: NO_CLASS, methodName })));
    const [pipeline] = assemble(operation, { timeout: { duration, idle: Infinity } });
    return new Callable({ pipeline }, fn, { signal, habits: this.habits }).call(undefined, []) as T;
  }

  wrap<T extends object>(target: T, policy: string | InlinePolicy): T {
    if (Object(target) !== target) refuse('wrap(): object', target, 'an object');
    const inline = parseInline(typeof policy === 'string' ? { policy } : policy, 'wrap()');
    const className =
      inline.name ?? inline.policy ?? (target.constructor as AnyFunction | undefined)?.name ?? 'Object';
    const specOf = (key: string): OperationSpec => ({ ...specFor(inline, className, key), owner: target });
    // Wrong options fail here, and not at the first call.
    resolve(specOf('wrap'), this.runtime.configuration);
    return wrapMethods(
      target,
      (key, fn) => new Callable(upToDate(this.lasting(specOf(key))), fn, { onlyIfAsync: true }),
    );
  }

  /** The operation of this name, which follows `configure`. With other options than its first user's, a passing one. */
  lasting(spec: OperationSpec): Operation {
    const key = `${spec.className}.${spec.methodName} ${spec.policyName}`;
    const known = this.registered.get(key);
    if (known) return isDeepStrictEqual(known.spec.layer, spec.layer) ? known : this.passing(spec);
    this.runtime.names.add(`${spec.className}.${spec.methodName}`);
    const operation = this.runtime.register(spec);
    this.registered.set(key, operation);
    return operation;
  }

  /** An operation that the application does not keep. Its counts and its named state stay. */
  private passing(spec: OperationSpec): Operation {
    this.runtime.names.add(`${spec.className}.${spec.methodName}`);
    return new Operation(this.runtime, { ...spec, inline: true });
  }
}

/** Leads to an operation's present pipeline, even if the application does not keep the operation. */
function upToDate(operation: Operation): { readonly pipeline: Pipeline } {
  if (!operation.inline) return operation;
  return {
    get pipeline(): Pipeline {
      return operation.catchUp().pipeline;
    },
  };
}

/** Many different functions may run under one named policy, so it must not give them each other's results. */
function specForRun(inline: Partial<Inline>): OperationSpec {
  return { ...specFor(inline, NO_CLASS, inline.name ?? inline.policy ?? 'run'), onlyIfOwn: REUSING };
}

function specFor(
  { name, policy, ...layer }: Partial<Inline>,
  className: string,
  methodName: string,
): OperationSpec {
  return {
    className,
    methodName,
    policyName: policy,
    stateName: name,
    ...(Object.keys(layer).length > 0 && { layer }),
  };
}
