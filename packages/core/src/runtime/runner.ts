import { TimeboxConfigError } from '../errors/config-error.js';
import { callback, fields, nonEmptyText, quote, refuse } from '../options/schema.js';
import { Operation, resolveSettings, type OperationSpec } from '../pipeline/operation.js';
import { Pipeline } from '../pipeline/pipeline.js';
import { layerSchema, type Layer, type PolicyOptions } from '../pipeline/settings.js';
import { Callable } from '../results/callable.js';
import type { AnyFunction } from '../results/method.js';
import { timeLimit, type Duration } from '../time/duration.js';
import type { Runtime } from './runtime.js';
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

type Inline = Layer & { name: string; policy: string };

/** The `class` label of calls that belong to no class. */
export const NO_CLASS = 'Timebox';
const MAX_NAMES = 1000;

const inlineSchema = { ...layerSchema, name: nonEmptyText, policy: nonEmptyText };
const parseInline = fields<Inline>(inlineSchema);
const parseRun = fields<Inline & { signal: AbortSignal }>({
  ...inlineSchema,
  signal: (value, place) =>
    typeof (value as Partial<AbortSignal> | null)?.addEventListener === 'function'
      ? (value as AbortSignal)
      : refuse(place, value, 'an AbortSignal'),
});

/** Runs functions and objects that no decorator reaches under an application's policies. */
export class Runner {
  /** Operations that are only a named policy. They last, and so follow `configure`. */
  private readonly named = new Map<string, Operation>();
  private readonly names = new Set<string>();
  private timeoutOperation: Operation | undefined;

  constructor(private readonly runtime: Runtime) {}

  run<T>(policy: string | RunOptions, fn: () => T): T {
    const { signal, ...inline } = parseRun(typeof policy === 'string' ? { policy } : policy, 'run()');
    const operation = this.operationFor(inline, NO_CLASS, inline.name ?? inline.policy ?? 'run');
    const neverPlain = operation.pipeline.settings.retry !== undefined;
    return new Callable(operation, callback(fn, 'run(): fn'), { signal, neverPlain }).call(
      undefined,
      [],
    ) as T;
  }

  withTimeout<T>(duration: Duration, fn: () => T): T {
    const timeout = { duration: timeLimit(duration, 'withTimeout(): duration'), idle: Infinity };
    this.timeoutOperation ??= this.operationFor({ timeout }, NO_CLASS, 'withTimeout');
    const pipeline = new Pipeline(this.timeoutOperation, { timeout });
    return new Callable({ pipeline }, callback(fn, 'withTimeout(): fn')).call(undefined, []) as T;
  }

  wrap<T extends object>(target: T, policy: string | InlinePolicy): T {
    if (Object(target) !== target) refuse('wrap(): object', target, 'an object');
    const inline = parseInline(typeof policy === 'string' ? { policy } : policy, 'wrap()');
    const className =
      inline.name ?? inline.policy ?? (target.constructor as AnyFunction | undefined)?.name ?? 'Object';
    // Wrong options fail here, and not at the first call.
    resolveSettings(this.specFor(inline, className, 'wrap', target), this.runtime.configuration);
    return wrapMethods(target, (key, fn) => {
      const operation = this.operationFor(inline, className, key, target);
      return new Callable(operation, fn, { onlyIfAsync: true });
    });
  }

  private specFor(
    inline: Partial<Inline>,
    className: string,
    methodName: string,
    owner?: object,
  ): OperationSpec {
    const { name, policy, ...layer } = inline;
    return {
      className,
      methodName,
      policyName: policy,
      stateName: name,
      layer,
      owner,
      inline: Object.keys(layer).length > 0,
    };
  }

  private operationFor(
    inline: Partial<Inline>,
    className: string,
    methodName: string,
    owner?: object,
  ): Operation {
    const name = `${className}.${methodName}`;
    if (!this.names.has(name) && this.names.size >= MAX_NAMES) {
      throw new TimeboxConfigError(
        `${quote(name)} is one name too many: names are metric labels, and ${MAX_NAMES} are in use. ` +
          "For state per host or tenant use a policy's key",
      );
    }
    const spec = this.specFor(inline, className, methodName, owner);
    const key = `${name} ${spec.policyName}`;
    const operation = spec.inline
      ? new Operation(this.runtime, spec)
      : (this.named.get(key) ?? this.runtime.register(spec));
    if (!spec.inline) this.named.set(key, operation);
    this.names.add(name);
    return operation;
  }
}
