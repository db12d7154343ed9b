import { currentScope } from '../scope/scope.js';
import { after } from '../time/clock.js';
import type { Habit } from './habit.js';
import { lookAhead, start } from './look-ahead.js';
import { handOver, type Method, type MethodCall, type Run } from './method-call.js';

/** Where a consumer gets its call from. */
export interface CallSource {
  /** A call for one consumer. */
  take(): MethodCall;
  /** Starts that call, once it has its consumer. */
  begin(call: MethodCall): void;
  /** The caller has taken the method's own result for itself. */
  release(): void;
}

/** The calls of a stream or a lazy thenable, which begin when it is consumed. The first takes over `run`. */
export class Deferred implements CallSource {
  private readonly method: Method;
  private readonly self: unknown;
  private readonly args: unknown[];
  /** The call that has watched the run, and never started. */
  private earlier: MethodCall | undefined;
  private onTake: (() => void) | undefined = undefined;

  constructor(
    like: MethodCall,
    private run?: Run,
  ) {
    ({ method: this.method, self: this.self, args: this.args } = like);
    this.earlier = like.latest ? undefined : like;
  }

  take(): MethodCall {
    const call = this.method.newCall(this.self, this.args, this.earlier);
    call.delivery.run = this.run;
    // The method may have made a key already, which its retries must get again.
    call.series = this.run?.scope?.series || call.series;
    this.onTake?.();
    this.run = this.earlier = this.onTake = undefined;
    return call;
  }

  begin(call: MethodCall): void {
    start(call);
  }

  release(): void {
    handOver(this.run?.scope, currentScope());
    this.run = undefined;
  }

  /** Lets the next call take a result that an earlier one has had. */
  offerAgain(value: unknown): void {
    this.run = { result: { value }, scope: undefined };
  }

  /**
   * Counts the stream as one that is about to be consumed. A gate that has room for two is so not told three times
   * in `forkJoin([get(1), get(2), get(3)])` that it has, and the third body does not start work that is refused.
   */
  expect(habit: Habit): this {
    if (habit.unclaimed++ === 0) void Promise.resolve().then(() => (habit.unclaimed = 0));
    this.onTake = (): void => void (habit.unclaimed = Math.max(habit.unclaimed - 1, 0));
    return this;
  }

  /** For a stream whose body a gate has held back. If nobody consumes it soon, the body may be all that was wanted. */
  holdBack(call: MethodCall): this {
    const { operation, pipeline } = call;
    const warning = (): string =>
      `${operation} has not run: a policy held it back, and nobody has consumed the stream that it returned`;
    const tryAgain = (): void => {
      const late = this.method.newCall(this.self, this.args, call);
      if (!late.isWanted(this.method.signal) || !late.isAdmitted(0))
        return pipeline.host.log.warn(`${operation} held back`, warning);
      this.run = lookAhead(late, false);
      this.run.scope?.standAside(undefined);
    };
    this.onTake = after(0, () => call.inContext(tryAgain));
    return this;
  }
}

/** A call that has started before anyone consumed it. Later consumers get calls of their own. */
export class Started extends Deferred {
  private first: MethodCall | undefined;

  constructor(call: MethodCall) {
    super(call);
    this.first = call;
  }

  override take(): MethodCall {
    const call = this.first ?? super.take();
    this.first = undefined;
    return call;
  }

  override begin(call: MethodCall): void {
    if (!call.latest) super.begin(call);
  }
}
