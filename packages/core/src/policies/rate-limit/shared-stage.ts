import type { Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/policy.js';
import { Wait } from '../../pipeline/wait.js';
import type { StoreLink, Turn } from '../../state/store.js';
import { now } from '../../time/clock.js';
import type { Bucket, Buckets } from './buckets.js';
import { RateLimitStage, refunding } from './local-stage.js';
import type { RateLimitSettings } from './options.js';

/** Takes its tokens from the store. The local bucket stands in whenever the store cannot be waited for. */
export class SharedRateLimitStage extends RateLimitStage {
  constructor(
    settings: RateLimitSettings,
    state: Buckets,
    inner: Stage,
    private readonly link: StoreLink,
  ) {
    super(settings, state, inner);
  }

  protected override admit(key: string | undefined, call: Call, outer: Listener, time: number): void {
    const bucket = this.link.available ? this.state.bucket(key, time) : undefined;
    if (!bucket) {
      this.admitAlone(key, call, outer, time);
      return;
    }
    const kind = call.kind ?? call.method.kind;
    const mayAsk = call.mayWait && !call.notes?.tentative;
    // A method that has not shown its kind may return a plain value, which is due before any answer can come.
    if (mayAsk && kind !== 'unknown') {
      this.ask(key, bucket, call, outer, time);
      return;
    }
    const delay = Math.max(bucket.waitAt(time), bucket.owedUntil - time);
    if (delay === 0) this.runOnCredit(key, bucket, call, outer, time);
    else if (mayAsk) this.ask(key, bucket, call, outer, time);
    else if (call.notes?.tentative) this.inner.run(call, outer, time);
    else this.refuse(call, outer, delay);
  }

  private admitAlone(key: string | undefined, call: Call, outer: Listener, time: number): void {
    this.state.decidedLocally++;
    super.admit(key, call, outer, time);
  }

  /** Runs now and pays afterwards. The answer says how long this instance has no more credit. */
  private runOnCredit(
    key: string | undefined,
    bucket: Bucket,
    call: Call,
    outer: Listener,
    time: number,
  ): void {
    const debt = { stands: true };
    const cancelDebt = { giveBack: (): void => void (debt.stands = false) };
    this.enter(bucket, call, refunding(cancelDebt, outer), time);
    if (debt.stands) void this.take(key, bucket, Infinity);
  }

  private ask(key: string | undefined, bucket: Bucket, call: Call, outer: Listener, time: number): void {
    const { limit, per, maxWait } = this.state.settings;
    // Those ahead would use up every token that this call could get, so the store need not hear of it.
    if (bucket.asking >= limit + (limit * (maxWait + this.link.timeout)) / per) {
      this.refuse(call, outer, ((bucket.asking + 1 - limit) * per) / limit);
      return;
    }
    const wait = new Wait(call, outer, () => undefined);
    wait.start(Infinity);
    if (call.cancelled) return;
    const patience = Math.max(Math.min(this.settings.maxWait, call.deadline - time), 0);
    void this.take(key, bucket, patience).then((turn) => {
      // An enclosing deadline that has passed cancels the call here.
      if (call.parent?.isAbortedAt(now())) call.cancel(call.parent.reason);
      if (call.notes?.wait !== wait) {
        if (turn?.taken) turn.giveBack();
        return;
      }
      wait.resume(() => {
        if (!turn) this.admitAlone(key, call, outer, now());
        else if (turn.taken) this.awaitTurn(turn, call, outer);
        else this.refuse(call, outer, turn.wait);
      });
    });
  }

  private async take(key: string | undefined, bucket: Bucket, maxWait: number): Promise<Turn | undefined> {
    const { name, settings } = this.state;
    bucket.asking++;
    const turn = await this.link.take({ name, key, limit: settings.limit, per: settings.per }, maxWait);
    bucket.asking--;
    if (turn) bucket.owedUntil = now() + turn.nextWait;
    return turn;
  }

  private awaitTurn(turn: Turn, call: Call, outer: Listener): void {
    const { state } = this;
    const proceed = (time: number): void =>
      this.inner.run(call, call.method.declared ? outer : refunding(turn, outer), time);
    if (turn.wait === 0) {
      proceed(now());
      return;
    }
    const onDue = (time: number): void => {
      state.reserved--;
      proceed(time);
    };
    const onLeave = (): void => {
      state.reserved--;
      turn.giveBack();
    };
    state.reserved++;
    new Wait(call, outer, onDue, onLeave).start(turn.wait);
  }
}
