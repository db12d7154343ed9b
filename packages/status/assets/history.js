export const SPAN_SECONDS = 120;
export const RECENT_SECONDS = 10;
/** Readings further apart, as after a pause, leave a gap in the charts. */
const LONGEST_STEP_SECONDS = 10;

const OUTCOMES = ['success', 'fallback', 'error', 'timeout', 'rejected', 'cancelled'];
const FIELDS = [...OUTCOMES, 'retries', 'timeouts'];

/** An operation's counters in one list: those of FIELDS, then its histogram. */
function counters({ outcomes, retries, timeouts, durations }) {
  return [...OUTCOMES.map((outcome) => outcomes[outcome]), retries, timeouts, ...durations];
}

function addTo(sum, values) {
  values?.forEach((value, index) => (sum[index] = (sum[index] ?? 0) + value));
}

/** What happened between readings, for the last SPAN_SECONDS. */
export class History {
  steps = [];
  #last;

  add({ instance, clockMs, buckets, operations }) {
    const used = operations.filter((operation) => operation.outcomes);
    const totals = new Map(used.map((operation) => [operation.name, counters(operation)]));
    const last = this.#last;
    this.#last = { instance, clockMs, buckets, totals };
    const time = Date.now() / 1000;
    const seconds = last?.instance === instance ? (clockMs - last.clockMs) / 1000 : 0;
    const step = { time, seconds: seconds > LONGEST_STEP_SECONDS ? 0 : seconds, all: [], byName: new Map() };
    for (const [name, values] of step.seconds > 0 ? totals : []) {
      const before = last.totals.get(name);
      const change = values.map((value, index) => value - (before?.[index] ?? 0));
      if (!change.some(Boolean)) continue;
      step.byName.set(name, change);
      addTo(step.all, change);
    }
    this.steps = [...this.steps.filter((old) => old.time > time - SPAN_SECONDS), step];
  }

  /** The steps that ended within `seconds` of the one at `index`. */
  window(seconds, index = this.steps.length - 1) {
    const from = this.steps[index].time - seconds;
    return this.steps.slice(0, index + 1).filter((step) => step.time > from);
  }

  /** Rates per second and quantiles of one operation, or of all. Empty where nothing was measured. */
  measure(steps, name) {
    const sum = [];
    let seconds = 0;
    for (const step of steps) {
      seconds += step.seconds;
      addTo(sum, name === undefined ? step.all : step.byName.get(name));
    }
    if (seconds === 0) return {};
    const rates = Object.fromEntries(FIELDS.map((field, index) => [field, (sum[index] ?? 0) / seconds]));
    const histogram = sum.slice(FIELDS.length);
    const [p50, p95, p99] = [0.5, 0.95, 0.99].map((q) => quantile(q, histogram, this.#last.buckets));
    const calls = OUTCOMES.reduce((all, outcome) => all + rates[outcome], 0);
    return { ...rates, calls, failed: rates.error + rates.timeout + rates.rejected, p50, p95, p99 };
  }
}

/** In ms, interpolated within its bucket as Prometheus does. Past the last bound it is that bound. */
function quantile(q, counts, bounds) {
  let rank = q * counts.reduce((sum, each) => sum + each, 0);
  if (rank === 0) return undefined;
  for (const [index, upper] of bounds.entries()) {
    const lower = bounds[index - 1] ?? 0;
    if (rank <= counts[index]) return (lower + ((upper - lower) * rank) / counts[index]) * 1000;
    rank -= counts[index];
  }
  return bounds.at(-1) * 1000;
}
