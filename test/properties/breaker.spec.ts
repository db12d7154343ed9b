import { afterEach, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { Subject, type Observable } from 'rxjs';
import { controlBreaker } from '../../packages/core/src/runtime/breaker-control.js';
import { CancelledError } from '../../packages/core/src/errors/errors.js';
import { parseLayer } from '../../packages/core/src/runtime/settings.js';
import { Callable } from '../../packages/core/src/results/callable.js';
import { Runtime } from '../../packages/core/src/runtime/runtime.js';
import { startClock } from './fake-clock.js';
import { runs } from './runs.js';

const int = (min: number, max: number) => fc.integer({ min, max });
const rate = fc.constantFrom(0, 0.25, 0.5, 1);
const options = fc.record(
  {
    window: fc.oneof(
      int(1, 6).map((calls) => ({ calls })),
      fc.constantFrom(20, 40, 100).map((duration) => ({ duration })),
    ),
    failureRate: rate,
    slowCallRate: rate,
    slowCallDuration: fc.constantFrom(5, 15, Infinity),
    minimumCalls: int(1, 5),
    openFor: int(1, 30),
    probes: int(1, 3),
  },
  { noNullPrototype: true },
);
const verdict = fc.constantFrom('success', 'success', 'failure', 'failure', 'neither');
const step = fc.record({
  wait: fc.oneof(fc.constant(0), int(1, 15)),
  begin: fc.boolean(),
  end: fc.option(fc.record({ which: fc.nat(5), verdict })),
});

type Options = typeof options extends fc.Arbitrary<infer T> ? T : never;
type Ticket = { era: number; at: number };

/** The manual's breaker, with lists in place of counters. */
class Model {
  state = 'closed';
  private era = 0;
  private since = 0;
  private results: { at: number; failed: boolean; slow: boolean }[] = [];
  private probes: Ticket[] = [];

  constructor(private readonly options: Options) {}

  tick(at: number) {
    if (this.state === 'open' && at - this.since >= this.options.openFor) this.enter('half-open', at);
  }

  admit(at: number): Ticket | undefined {
    const ticket = { era: this.era, at };
    if (this.state !== 'half-open') return this.state === 'closed' ? ticket : undefined;
    this.probes = this.probes.filter((probe) => at - probe.at < this.options.openFor);
    if (this.probes.length + this.results.length >= this.options.probes) return undefined;
    this.probes.push(ticket);
    return ticket;
  }

  record(ticket: Ticket, verdict: string, at: number) {
    const { window, minimumCalls, failureRate, slowCallRate, slowCallDuration, probes } = this.options;
    if (ticket.era !== this.era || (this.state === 'half-open' && !this.probes.includes(ticket))) return;
    this.probes = this.probes.filter((probe) => probe !== ticket);
    if (verdict === 'neither') return;
    const result = { at, failed: verdict === 'failure', slow: at - ticket.at > slowCallDuration };
    this.results.push(result);
    if (this.state === 'half-open') {
      if (result.failed || result.slow) this.enter('open', at);
      else if (this.results.length === probes) this.enter('closed', at);
      return;
    }
    const twentieth = (time: number, duration: number) => Math.floor(time / (duration / 20));
    const recent =
      'calls' in window
        ? this.results.slice(-window.calls)
        : this.results.filter(
            (it) => twentieth(at, window.duration) - twentieth(it.at, window.duration) < 20,
          );
    if (recent.length < Math.min(minimumCalls, 'calls' in window ? window.calls : Infinity)) return;
    const reaches = (flag: 'failed' | 'slow', share: number) =>
      recent.some((it) => it[flag]) && recent.filter((it) => it[flag]).length >= share * recent.length;
    if (reaches('failed', failureRate) || reaches('slow', slowCallRate)) this.enter('open', at);
  }

  private enter(state: string, since: number) {
    Object.assign(this, { state, since, era: this.era + 1, results: [], probes: [] });
  }
}

afterEach(() => void jest.useRealTimers());

it('admits the same calls, and passes through the same states, as a plain model', () => {
  const property = fc.property(options, fc.array(step, { maxLength: 80, size: 'max' }), (given, steps) => {
    startClock();
    const runtime = new Runtime({ sink: { warn() {}, error() {} } });
    const layer = parseLayer({ circuitBreaker: given }, 'options');
    const operation = runtime.register({ className: 'Subject', methodName: 'call', layer });
    const method = new Callable(operation, (source: unknown) => source, { returns: 'observable' });
    const breaker = controlBreaker(runtime, 'Subject.call');
    const model = new Model(given);
    const pending: { source: Subject<unknown>; ticket: Ticket }[] = [];
    const actual: unknown[] = [];
    const expected: unknown[] = [];
    for (const { wait, begin, end } of steps) {
      jest.advanceTimersByTime(wait);
      const at = performance.now();
      model.tick(at);
      if (begin) {
        const source = new Subject();
        (method.call(undefined, [source]) as Observable<unknown>).subscribe({ error() {} });
        const ticket = model.admit(at);
        if (ticket) pending.push({ source, ticket });
        actual.push(source.observed);
        expected.push(ticket !== undefined);
      }
      if (end && pending.length > 0) {
        const [{ source, ticket }] = pending.splice(end.which % pending.length, 1);
        if (end.verdict === 'success') source.complete();
        else source.error(end.verdict === 'failure' ? new Error('down') : new CancelledError('Left'));
        model.record(ticket, end.verdict, at);
      }
      actual.push(breaker.state);
      expected.push(model.state);
    }
    expect(actual).toEqual(expected);
  });
  fc.assert(property, runs(400));
});
