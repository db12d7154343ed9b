import {
  after,
  codeOf,
  type Call,
  type Ending,
  type ObservedCall,
  type Observer,
  type Operation,
  type Result,
  type TimeoutError,
} from '../../../core/src/index.js';
import type { RequestScope } from './request-scope.js';

/** Counts methods that run on after their attempts have failed. */
class RunningMethods {
  private count = 0;
  private readonly waiters: (() => void)[] = [];

  get isEmpty(): boolean {
    return this.count === 0;
  }

  add(): void {
    this.count++;
  }

  remove(): void {
    if (--this.count === 0) for (const wake of this.waiters.splice(0)) wake();
  }

  whenEmpty(wake: () => void): void {
    this.waiters.push(wake);
  }
}

/**
 * A request that has the `idempotencyHeader`. An interceptor that heard of its timeout would free the key while the
 * handler still runs, and the client's next try would run it again. So the client alone gets the timeout, and the
 * decorated calls in the request give their callers what their methods really do.
 */
export class KeyedRequest implements Observer {
  readonly running = new RunningMethods();

  constructor(
    private readonly scope: RequestScope,
    /** Where the handler is decorated. */
    private readonly handler: Operation | undefined,
    /** Gives the client this error now, and leaves the interceptors waiting. */
    readonly answerEarly: (error: unknown) => void,
  ) {}

  beneath(call: ObservedCall): Observer {
    return new KeyedCall(this, call);
  }

  end(): void {
    // It only gives observers to the calls in the request.
  }

  isHandler(call: ObservedCall): boolean {
    return call.pipeline.subject === this.handler?.spec;
  }

  /** Whether it is the error of the request's limit or its handler's, or says that the client has left. */
  isAboutTheRequest(error: unknown): boolean {
    const { scope } = this;
    if (scope.aborted && error === scope.reason) return error !== scope.host.shutdown?.reason;
    return codeOf(error) === 'TIMEOUT' && (error as TimeoutError).operation === this.handler?.name;
  }

  /** Calls `report`, which passes on the handler's error, once no method in the request runs any longer. */
  afterFailure(error: unknown, report: () => void): void {
    if (this.running.isEmpty || codeOf(error) !== 'TIMEOUT') return report();
    this.answerEarly(error);
    this.running.whenEmpty(report);
  }
}

/** One decorated call in such a request. */
class KeyedCall implements Observer {
  private readonly running = new RunningMethods();
  /** A success of any attempt, or else the last failure. */
  private result: Result | undefined = undefined;
  private ending: Ending | undefined = undefined;

  constructor(
    private readonly request: KeyedRequest,
    private readonly call: ObservedCall,
  ) {}

  beneath(call: ObservedCall): Observer {
    return this.request.beneath(call);
  }

  abandoned(call: Call): (result: Result | undefined) => void {
    const lists = [this.running, this.request.running];
    for (const list of lists) list.add();
    return (result) => {
      // What an inner level gives has not passed the wrapper around it, which may have rolled it back.
      if (call === this.call && !(this.result && 'value' in this.result)) this.result = result;
      for (const list of lists) list.remove();
    };
  }

  end(ending: Ending): void {
    this.ending = ending;
  }

  delayFailure(deliver: (result: Result) => void): boolean {
    const { request, call, running, ending } = this;
    if (!ending || running.isEmpty || !request.isAboutTheRequest(ending.error)) return false;
    const isHandler = request.isHandler(call);
    const failure = { error: ending.thrown };
    if (isHandler && ending.outcome === 'timeout') request.answerEarly(ending.thrown);
    // A method beneath the handler may hang, and its caller counts on its limit.
    const timeLeft = isHandler ? Infinity : (call.latest?.deadline ?? Infinity) - call.clock.now();
    const clear = after(Math.max(timeLeft, 0), () => deliver(failure));
    running.whenEmpty(() => {
      clear();
      deliver(this.result ?? failure);
    });
    return true;
  }
}
