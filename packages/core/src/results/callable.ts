import { Call, type Primed } from '../pipeline/call.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { WITHDRAWN } from '../pipeline/policy.js';
import { currentScope } from '../scope/scope.js';
import { IterableResult } from './iterable.js';
import {
  declaredKindOf,
  kindOf,
  type AnyFunction,
  type Method,
  type ResultKind,
  type StreamKind,
} from './method.js';
import { observe } from './observable.js';
import { promiseOf, valueOf } from './promise.js';
import { Undetermined } from './undetermined.js';

export interface CallableOptions {
  /** What the return type says, where the function's syntax does not. */
  returns?: ResultKind;
  /** It is known not to return a plain value, whatever else it returns. */
  neverPlain?: boolean;
  /** Its policies apply only if it returns a promise or a stream. */
  onlyIfAsync?: boolean;
  signal?: AbortSignal | undefined;
}

/** Calls a function through an operation's pipeline, and gives the caller the function's own kind of result. */
export class Callable implements Method {
  kind: ResultKind;
  readonly declared: boolean;
  readonly signal: AbortSignal | undefined;
  private seen = false;
  private readonly neverPlain: boolean;
  private readonly onlyIfAsync: boolean;

  constructor(
    /** Read at each call, because `configure` replaces an operation's pipeline. */
    private readonly operation: { readonly pipeline: Pipeline },
    readonly fn: AnyFunction,
    options: CallableOptions = {},
  ) {
    const bySyntax = declaredKindOf(fn);
    this.kind = bySyntax === 'unknown' ? (options.returns ?? 'unknown') : bySyntax;
    this.declared = this.kind !== 'unknown';
    this.neverPlain = options.neverPlain === true;
    this.onlyIfAsync = options.onlyIfAsync === true;
    this.signal = options.signal;
    if (this.onlyIfAsync) operation.pipeline.stats.isHelper = this.kind === 'plain';
  }

  get pipeline(): Pipeline {
    return this.operation.pipeline;
  }

  get throwsAsPlain(): boolean {
    return this.kind === 'plain' || (this.kind === 'unknown' && !this.seen && !this.neverPlain);
  }

  kindOf(result: unknown): Exclude<ResultKind, 'unknown'> {
    const kind = kindOf(result);
    // A helper that returns a database cursor, say: its caller needs the object's other methods.
    return kind === 'iterable' && this.onlyIfAsync && !isBareIterable(result as object) ? 'plain' : kind;
  }

  saw(kind: ResultKind): void {
    if (kind === this.kind || this.declared) return;
    this.kind = this.seen ? 'unknown' : kind;
    this.seen = true;
    if (this.onlyIfAsync) this.operation.pipeline.stats.isHelper = this.kind === 'plain';
  }

  call(self: unknown, args: unknown[]): unknown {
    const { kind } = this;
    if (kind === 'observable' || kind === 'iterable') return this.cold(self, args, kind);
    if (this.onlyIfAsync && (kind === 'plain' || (kind === 'unknown' && !this.seen))) {
      return this.callAsHelper(self, args);
    }
    return this.run(new Call(this.operation.pipeline, this, self, args));
  }

  stream(like: Call, kind: StreamKind, primed?: Primed): unknown {
    return this.cold(like.self, like.args, kind, primed);
  }

  private run(call: Call): unknown {
    call.start();
    const kind = (call.kind ??= this.kind);
    if (kind === 'promise') return promiseOf(call);
    // A call that withdrew has left a cold stream as its value.
    if (kind === 'plain' || call.notes?.reason === WITHDRAWN) return valueOf(call);
    return new Undetermined(call);
  }

  /** A method that only its class's decorator covers, and that has not returned a promise or a stream yet. */
  private callAsHelper(self: unknown, args: unknown[]): unknown {
    let primed: Primed | undefined;
    if (this.kind === 'plain' || currentScope()?.aborted) {
      const result: unknown = Reflect.apply(this.fn, self, args);
      const kind = this.kindOf(result);
      if (kind === 'plain' || currentScope()?.aborted) return result;
      primed = { result };
    }
    const call = new Call(this.operation.pipeline, this, self, args);
    Object.assign(call.note, { tentative: true, primed });
    return this.run(call);
  }

  private cold(self: unknown, args: unknown[], kind: StreamKind, primed?: Primed): unknown {
    const newCall = (): Call => {
      const call = new Call(this.operation.pipeline, this, self, args);
      call.kind = kind;
      if (primed) call.note.primed = primed;
      primed = undefined;
      return call;
    };
    return kind === 'observable' ? observe(newCall) : new IterableResult(newCall);
  }
}

function isBareIterable(iterable: object): boolean {
  return (
    iterable instanceof IterableResult ||
    Reflect.get(iterable, Symbol.toStringTag) === 'AsyncGenerator' ||
    (iterable.constructor === Object &&
      Object.keys(iterable).every((key) => ['next', 'return', 'throw'].includes(key)))
  );
}
