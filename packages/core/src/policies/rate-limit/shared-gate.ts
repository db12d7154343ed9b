import type { Call } from '../../pipeline/call.js';
import type { Stage } from '../../pipeline/stage.js';
import { Wait } from '../../pipeline/wait.js';
import { keyOf } from '../../state/keyed.js';
import type { StoreLink, Turn } from '../../state/store.js';
import { now } from '../../time/clock.js';
import type { Bucket, Buckets } from './buckets.js';
import { LocalGate, type Applicant } from './local-gate.js';
import type { RateLimitSettings } from './options.js';

/** The ms until this instance may run an attempt without asking. */
function creditIn(bucket: Bucket, time: number, ahead: number): number {
  return Math.max(bucket.waitAt(time, ahead), bucket.owedUntil - time);
}

/** Takes its tokens from the store. The local bucket stands in whenever the store cannot be waited for. */
export class SharedGate extends LocalGate {
  constructor(
    settings: RateLimitSettings,
    state: Buckets,
    inner: Stage,
    private readonly link: StoreLink,
  ) {
    super(settings, state, inner);
  }

  override admits(call: Call, time: number, ahead: number): boolean {
    const bucket = this.state.bucket(keyOf(call, this.settings.key), time);
    if (!this.link.available) {
      bucket?.standIn(time);
      return bucket?.waitAt(time, ahead) === 0;
    }
    // A caller who can wait does so for the store's answer.
    return !call.mayWait && bucket !== undefined && creditIn(bucket, time, ahead) === 0;
  }

  override hasSpareRoom(call: Call, time: number): boolean {
    if (!this.link.available) return this.admits(call, time, 0);
    return time >= (this.state.bucket(keyOf(call, this.settings.key), time)?.owedUntil ?? Infinity);
  }

  protected override decide(applicant: Applicant, time: number): void {
    const bucket = this.link.available ? this.state.bucket(applicant.key, time) : undefined;
    if (!bucket) return this.decideAlone(applicant, time);
    if (applicant.call.mayWait) return this.ask(bucket, applicant, time);
    const delay = creditIn(bucket, time, 0);
    if (delay > 0) return this.refuse(applicant, delay);
    // It runs now and pays afterwards. The answer says how long this instance has no more credit.
    void this.take(applicant.key, bucket, Infinity);
    this.enter(bucket, applicant, time);
  }

  private decideAlone(applicant: Applicant, time: number): void {
    this.state.decidedLocally++;
    this.state.buckets.find(applicant.key)?.standIn(time);
    super.decide(applicant, time);
  }

  private ask(bucket: Bucket, applicant: Applicant, time: number): void {
    const { call, attempt, outer, key } = applicant;
    const { limit, per, maxWait } = this.state.settings;
    // Those ahead would use up every token that this call could get, so the store need not hear of it.
    if (bucket.asking >= limit + (limit * (maxWait + this.link.timeout)) / per) {
      this.refuse(applicant, ((bucket.asking + 1 - limit) * per) / limit);
      return;
    }
    const wait = new Wait(call, attempt, outer, () => undefined);
    wait.start(Infinity);
    if (attempt.aborted) return;
    const patience = attempt.isSpare ? 0 : Math.max(Math.min(this.settings.maxWait, call.deadline - time), 0);
    void this.take(key, bucket, patience).then((turn) => {
      const isWanted = wait.resume((answeredAt) => {
        if (!turn) this.decideAlone(applicant, answeredAt);
        else if (turn.taken) this.awaitTurn(turn, applicant, answeredAt);
        else this.refuse(applicant, turn.wait);
      });
      if (!isWanted && turn?.taken) turn.giveBack();
    });
  }

  private async take(key: string | undefined, bucket: Bucket, maxWait: number): Promise<Turn | undefined> {
    const { name, settings } = this.state;
    bucket.asking++;
    const turn = await this.link.take({ name, key, limit: settings.limit, per: settings.per }, maxWait);
    bucket.asking--;
    if (turn) {
      bucket.owedUntil = now() + turn.nextWait;
      bucket.storeFullAt = now() + turn.fullIn;
    }
    return turn;
  }

  private awaitTurn(turn: Turn, { call, attempt, outer }: Applicant, time: number): void {
    if (turn.wait === 0) return this.inner.run(call, attempt, outer, time);
    const { state } = this;
    const onDue = (dueAt: number): void => {
      state.reserved--;
      this.inner.run(call, attempt, outer, dueAt);
    };
    const onLeave = (): void => {
      state.reserved--;
      turn.giveBack();
    };
    state.reserved++;
    new Wait(call, attempt, outer, onDue, onLeave).pause(turn.wait);
  }
}
