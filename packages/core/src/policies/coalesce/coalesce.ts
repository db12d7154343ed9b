import { fields } from '../../options/schema.js';
import type { Attempt } from '../../pipeline/attempt.js';
import type { Call } from '../../pipeline/call.js';
import type { Listener, Stage } from '../../pipeline/stage.js';
import {
  completeResultKey,
  resultKeyOf,
  resultKeySchema,
  type ResultKeySettings,
} from '../../state/result-key.js';
import { OwnState } from '../../state/states.js';
import { counter, gauge } from '../../telemetry/family.js';
import { perMethod, type Policy } from '../policy.js';
import { Flight } from './flight.js';
import { JoinedSeries } from './joined-series.js';

/** A call has joined a run that was under way. */
export interface CoalesceEvent {
  readonly type: 'coalesce';
  readonly operation: string;
}

export class CoalesceCounts {
  joined = 0;
  running = 0;
}

class Flights extends OwnState {
  static readonly policy = 'coalesce';
  /** At most `maxKeys`. */
  readonly byKey = new Map<string, Flight>();
  readonly joinedSeries = new JoinedSeries();
}

class CoalesceStage implements Stage {
  constructor(
    private readonly settings: ResultKeySettings,
    private readonly flights: Map<string, Flight>,
    private readonly joinedSeries: JoinedSeries,
    private readonly counts: CoalesceCounts,
    private readonly inner: Stage,
  ) {}

  run(call: Call, attempt: Attempt, outer: Listener, time: number): void {
    const { flights, settings } = this;
    const key = call.givesPromise && !attempt.aborted ? resultKeyOf(call, settings.key) : undefined;
    const flight = key === undefined ? undefined : flights.get(key);
    // A run that waited for itself would never end.
    if (flight && !attempt.underway && !flight.waitsFor(call)) {
      const event: CoalesceEvent = { type: 'coalesce', operation: call.operation };
      this.counts.joined++;
      this.joinedSeries.note(call, key as string, flight.series);
      flight.join(call, attempt, outer);
      call.emit(event);
    } else if (key === undefined || flight || flights.size >= settings.maxKeys) {
      this.inner.run(call, attempt, outer, time);
    } else this.launch(key, call, attempt, outer);
  }

  private launch(key: string, call: Call, attempt: Attempt, outer: Listener): void {
    const { flights, counts } = this;
    const flight = new Flight(call, this.inner, this.settings.copy, () => {
      flights.delete(key);
      counts.running--;
    });
    flight.series = this.joinedSeries.forRunOf(call, key);
    flights.set(key, flight);
    counts.running++;
    flight.join(call, attempt, outer);
    call.delegate(attempt, flight, this.inner, flight);
  }
}

export const coalesce: Policy<ResultKeySettings, CoalesceEvent> = {
  parse: fields(resultKeySchema),
  complete: completeResultKey,
  reusesResults: true,
  create(settings, inner, { application, owner, stats }) {
    const { byKey, joinedSeries } = application.states.own(Flights, owner);
    return new CoalesceStage(settings, byKey, joinedSeries, stats.of(CoalesceCounts), inner);
  },
  families(application) {
    const family = perMethod(application);
    return [
      family(
        counter('coalesced_calls_total', 'Calls that joined a run that was under way.'),
        (it) => it.find(CoalesceCounts)?.joined,
      ),
      family(
        gauge('coalesce_keys', 'Shared runs that are under way.'),
        (it) => it.find(CoalesceCounts)?.running,
      ),
    ];
  },
};
