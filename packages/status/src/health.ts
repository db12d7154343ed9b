import { clearInterval, setInterval } from 'node:timers';
import { detach, now, type Runtime } from '../../core/src/index.js';
import type { Period } from './period.js';
import { findProblems, type Problem } from './problems.js';
import { Recent } from './recent.js';

const CHECK_EVERY_MS = 5000;
/** A problem that is back within this time keeps its start, as a breaker does that opens again after a probe. */
const RELAPSE_MS = 30_000;
const MAX_OF_A_KIND = 3;

/** When a problem was first and last seen, in ms since the epoch. */
interface Span {
  from: number;
  to: number;
}

interface Verdict {
  /** The worst few of each kind. */
  problems: (Problem & { since: number })[];
  /** How many there are of each kind. */
  totals: Partial<Record<Problem['kind'], number>>;
  /** The trouble that goes on, or else the last one. */
  trouble: Span | undefined;
}

const keyOf = ({ kind, name = '' }: Problem): string => `${kind} ${name}`;

/** Checks every few seconds, watched or not, so that a page opened during an outage can say when it began. */
export class Health {
  private readonly recent: Recent;
  private readonly sightings = new Map<string, { since: number; clockMs: number }>();
  private trouble: Span | undefined = undefined;

  constructor(private readonly runtime: Runtime) {
    this.recent = new Recent(runtime);
    const timer = detach(() => setInterval(() => this.check(), CHECK_EVERY_MS));
    // Some fake timers give a number.
    (timer as Partial<NodeJS.Timeout>).unref?.();
    runtime.events$.subscribe({ complete: () => clearInterval(timer) });
  }

  check(): { period: Period; verdict: Verdict } {
    const { sightings } = this;
    const period = this.recent.read();
    const [time, clockMs] = [Date.now(), now()];
    for (const [key, seen] of sightings) if (clockMs - seen.clockMs > RELAPSE_MS) sightings.delete(key);

    const from = sightings.size > 0 && this.trouble ? this.trouble.from : time;
    const problems: Verdict['problems'] = [];
    const totals: Verdict['totals'] = {};
    for (const problem of findProblems(this.runtime, period)) {
      const since = sightings.get(keyOf(problem))?.since ?? time;
      sightings.set(keyOf(problem), { since, clockMs });
      const total = (totals[problem.kind] = (totals[problem.kind] ?? 0) + 1);
      if (total <= MAX_OF_A_KIND) problems.push({ ...problem, since });
    }
    if (problems.length > 0) this.trouble = { from, to: time };
    return { period, verdict: { problems, totals, trouble: this.trouble } };
  }
}
