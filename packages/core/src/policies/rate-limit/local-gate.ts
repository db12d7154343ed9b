import { RateLimitError, withoutStack } from '../../errors/errors.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import { Gate, type Listener, type Stage } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { keyOf } from '../../state/keyed.js';
import type { Bucket, Buckets } from './buckets.js';
import type { RateLimitSettings } from './options.js';

/** An attempt that asks for a token. */
export interface Applicant {
  readonly call: Call;
  readonly attempt: Attempt;
  readonly outer: Listener;
  readonly key: string | undefined;
}

/** Takes its tokens from this instance's own buckets. */
export class LocalGate extends Gate {
  constructor(
    protected readonly settings: RateLimitSettings,
    protected readonly state: Buckets,
    inner: Stage,
  ) {
    super(inner);
  }

  admits(call: Call, time: number, ahead: number): boolean {
    return this.state.bucket(keyOf(call, this.settings.key), time)?.waitAt(time, ahead) === 0;
  }

  protected pass(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    this.decide({ call, attempt, outer, key: keyOf(call, this.settings.key) }, time);
  }

  protected decide(applicant: Applicant, time: number): void {
    const { state } = this;
    const { call, key } = applicant;
    const bucket = state.bucket(key, time);
    const delay = bucket?.waitAt(time, 0) ?? state.settings.per;
    if (bucket && delay === 0) this.enter(bucket, applicant, time);
    else if (
      bucket &&
      delay <= this.settings.maxWait &&
      time + delay < call.deadline &&
      call.patient &&
      !applicant.attempt.isSpare &&
      call.mayWaitFor(delay)
    ) {
      this.enqueue(bucket, applicant);
    } else this.refuse(applicant, delay);
  }

  protected refuse({ attempt, outer }: Applicant, delay: number): void {
    const { state } = this;
    state.rejections++;
    attempt.refuse(
      outer,
      state.name,
      withoutStack(() => new RateLimitError(state.name, Math.ceil(delay))),
    );
  }

  protected enter(bucket: Bucket, { call, attempt, outer }: Applicant, time: number): void {
    bucket.take();
    this.inner.run(call, attempt, outer, time);
  }

  private enqueue(bucket: Bucket, applicant: Applicant): void {
    const leave = (): void => bucket.leave(place);
    const takeTurn = (time: number): void => {
      leave();
      this.enter(bucket, applicant, time);
    };
    const wait = new Wait(applicant.call, applicant.attempt, applicant.outer, takeTurn, leave);
    // The bucket's timer ends this wait, so it has none of its own.
    const place = bucket.join(() => wait.ring());
    wait.start(Infinity);
  }
}
