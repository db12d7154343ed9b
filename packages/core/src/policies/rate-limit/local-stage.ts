import { RateLimitError, withoutStack } from '../../errors/errors.js';
import type { Call } from '../../pipeline/call.js';
import { WITHDRAWN, type Listener, type Stage } from '../../pipeline/policy.js';
import { reject } from '../../pipeline/reject.js';
import { Wait } from '../../pipeline/wait.js';
import { keyOf } from '../../state/keyed.js';
import type { Bucket, Buckets } from './buckets.js';
import type { RateLimitSettings } from './options.js';

/** Takes its tokens from this instance's own buckets. */
export class RateLimitStage implements Stage {
  constructor(
    protected readonly settings: RateLimitSettings,
    protected readonly state: Buckets,
    protected readonly inner: Stage,
  ) {}

  run(call: Call, outer: Listener, time: number): void {
    this.admit(keyOf(call, this.settings.key), call, outer, time);
  }

  protected admit(key: string | undefined, call: Call, outer: Listener, time: number): void {
    const { state } = this;
    const bucket = state.bucket(key, time);
    const delay = bucket?.waitAt(time) ?? state.settings.per;
    if (bucket && delay === 0) this.enter(bucket, call, outer, time);
    else if (call.notes?.tentative) this.inner.run(call, outer, time);
    else if (bucket && delay <= this.settings.maxWait && time + delay < call.deadline && call.mayWait) {
      this.enqueue(bucket, call, outer);
    } else this.refuse(call, outer, delay);
  }

  protected refuse(call: Call, outer: Listener, delay: number): void {
    const { state } = this;
    state.rejections++;
    reject(
      call,
      outer,
      state.name,
      withoutStack(() => new RateLimitError(state.name, Math.ceil(delay))),
    );
  }

  protected enter(bucket: Bucket, call: Call, outer: Listener, time: number): void {
    bucket.take();
    this.inner.run(call, call.method.declared ? outer : refunding(bucket, outer), time);
  }

  private enqueue(bucket: Bucket, call: Call, outer: Listener): void {
    const leave = (): void => bucket.leave(place);
    // The bucket's timer ends this wait, so it has none of its own.
    const wait = new Wait(call, outer, leave, leave);
    const place = bucket.join((time) => {
      // An enclosing deadline that has passed cancels the call here, and it leaves.
      if (call.parent?.isAbortedAt(time)) call.cancel(call.parent.reason);
      if (call.cancelled) return;
      leave();
      wait.resume(() => this.enter(bucket, call, outer, time));
    });
    wait.start(Infinity);
  }
}

/** A method of undeclared kind may turn out to have only built a stream, which pays when it is consumed. */
export function refunding(lender: { giveBack(): void }, outer: Listener): Listener {
  return {
    succeed: (call, value, time) => outer.succeed(call, value, time),
    fail(call, error): void {
      if (error === WITHDRAWN) lender.giveBack();
      outer.fail(call, error);
    },
  };
}
