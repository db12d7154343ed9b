import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import { counter, level } from '../../telemetry/family.js';
import { perMethod, type Policy } from '../policy.js';
import { HedgeHistory } from './history.js';
import { completeHedge, parseHedge, type HedgeSettings } from './options.js';
import { Race, type HedgeEvent, type Track } from './race.js';

class HedgeStage implements Stage, Track {
  constructor(
    readonly settings: HedgeSettings,
    readonly history: HedgeHistory,
    readonly inner: Stage,
  ) {}

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    if (!call.mayGivePromise) return this.inner.run(call, attempt, outer, time);
    const race = new Race(this, call, attempt, outer, attempt.underway ? call.startedAt : time);
    const delay = this.history.admit(this.settings, call.pipeline.stats.attemptDurations, time);
    if (delay !== undefined) race.hedgeAfter(delay);
    this.inner.run(call, attempt, race, time);
  }
}

export const hedge: Policy<HedgeSettings, HedgeEvent> = {
  parse: parseHedge,
  complete: completeHedge,
  create(settings, inner, { stats, limits }) {
    limits.repeats = true;
    return new HedgeStage(settings, stats.of(HedgeHistory), inner);
  },
  createAbsent(settings, inner, { owner, stats }) {
    const history = settings || owner.inline ? undefined : stats.find(HedgeHistory);
    if (history) history.delay = undefined;
    return inner;
  },
  families(application) {
    const family = perMethod(application);
    return [
      family(
        counter('hedges_total', 'Attempts that started beside a slow one.'),
        (it) => it.find(HedgeHistory)?.hedges,
      ),
      family(counter('hedge_wins_total', 'Hedges that answered first.'), (it) => it.find(HedgeHistory)?.wins),
      family(
        counter('hedge_skips_total', 'Hedges that were due and did not start, by reason.'),
        (it) => it.find(HedgeHistory)?.skips,
        'reason',
      ),
      family(level('hedge_delay_seconds', 'How long an attempt runs before it is hedged.'), (it) => {
        const delay = it.find(HedgeHistory)?.delay;
        return delay === undefined ? undefined : delay / 1000;
      }),
    ];
  },
};
