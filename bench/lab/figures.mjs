import { phaseAt } from './scenarios.mjs';

export const STEP = 0.5;
/** A contender has recovered once this share of the calls is answered in time, over RECOVERED_FOR and to the end. */
const RECOVERED = 0.9;
const RECOVERED_FOR = 2;

const p99 = (values) => values.toSorted((a, b) => a - b)[Math.ceil(values.length * 0.99) - 1];

/** Of one contender's run. All but `recovery` and the series are about the phase of trouble. */
export function figuresOf(scenario, calls, received) {
  const [calm, trouble, after] = scenario.phases;
  const [from, to] = [calm.seconds, calm.seconds + trouble.seconds];
  const end = to + after.seconds;
  const good = calls.filter(({ outcome, ms }) => outcome === 'answered' && ms <= scenario.patience);
  const answeredAt = ({ at, ms }) => at + ms / 1000;
  const within = (start, stop) => (seconds) => seconds >= start && seconds < stop;
  const begun = (list, start, stop) => list.filter(({ at }) => within(start, stop)(at));
  const capacityAt = (seconds) => scenario.capacity / (phaseAt(scenario, seconds).slowness ?? 1);

  const made = begun(calls, from, to);
  const possible = Math.min(capacityAt(from) * trouble.seconds, made.length);
  const answers = good.map(answeredAt);
  const steps = Array.from({ length: end / STEP }, (_, step) => step * STEP);
  const perSecond = (moments) =>
    steps.map((start) => moments.filter(within(start, start + STEP)).length / STEP);
  const span = Math.min(RECOVERED_FOR, after.seconds / 2);
  const isWell = (start) =>
    begun(good, start, start + span).length >= RECOVERED * begun(calls, start, start + span).length;
  const starts = steps.filter((start) => start >= to && start + span <= end);
  const recoveredAt = starts[starts.findLastIndex((start) => !isWell(start)) + 1];
  return {
    goodput: possible > 0 ? answers.filter(within(from, to)).length / possible : undefined,
    refused: made.filter(({ outcome }) => outcome === 'refused').length / made.length,
    p99: p99(begun(good, from, to).map(({ ms }) => ms)),
    load: scenario.cpu ? undefined : received.filter(within(from, to)).length / made.length,
    recovery: after.seconds === 0 ? undefined : (recoveredAt ?? Infinity) - to,
    series: { goodput: perSecond(answers), load: perSecond(received), capacity: steps.map(capacityAt) },
  };
}
