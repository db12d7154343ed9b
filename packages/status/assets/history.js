export const SPAN_SECONDS = 120;
/** Readings further apart, as after a pause, leave a gap in the charts. */
const LONGEST_STEP_SECONDS = 10;

const OUTCOMES = ['success', 'fallback', 'error', 'timeout', 'rejected', 'cancelled'];
const FIELDS = [...OUTCOMES, 'retries', 'timeouts', 'clientErrors'];

/** An operation's counters in the order of FIELDS. */
function counters({ outcomes, retries, timeouts, clientErrors = 0 }) {
  return [...OUTCOMES.map((outcome) => outcomes[outcome]), retries, timeouts, clientErrors];
}

function addTo(sum, values) {
  values?.forEach((value, index) => (sum[index] = (sum[index] ?? 0) + value));
}

/** What happened between readings, for the last SPAN_SECONDS. */
export class History {
  steps = [];
  #last;

  add({ instance, clockMs, recent, operations }) {
    const used = operations.filter((operation) => operation.outcomes);
    const totals = new Map(used.map((operation) => [operation.name, counters(operation)]));
    const last = this.#last;
    this.#last = { instance, clockMs, totals };
    const time = Date.now() / 1000;
    const seconds = last?.instance === instance ? (clockMs - last.clockMs) / 1000 : 0;
    const step = { time, seconds: seconds > LONGEST_STEP_SECONDS ? 0 : seconds, all: [], byName: new Map() };
    step.recent = new Map([[undefined, recent?.calls]]);
    for (const operation of used) if (operation.recent) step.recent.set(operation.name, operation.recent);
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

  /** Rates per second of one operation, or of all, and its quantiles at the last step. Empty where nothing was measured. */
  measure(steps, name) {
    const sum = [];
    let seconds = 0;
    for (const step of steps) {
      seconds += step.seconds;
      addTo(sum, name === undefined ? step.all : step.byName.get(name));
    }
    if (seconds === 0) return {};
    const rates = Object.fromEntries(FIELDS.map((field, index) => [field, (sum[index] ?? 0) / seconds]));
    const { p50, p95, p99 } = steps.at(-1).recent.get(name) ?? {};
    const calls = OUTCOMES.reduce((all, outcome) => all + rates[outcome], 0);
    const failed = rates.error - rates.clientErrors + rates.timeout + rates.rejected;
    return { ...rates, calls, failed, p50, p95, p99 };
  }
}
