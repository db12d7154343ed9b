// Plays incidents on real applications, and compares the overview and the alerts with the test's own count.
import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { describeWith } from '../support/binaries.js';
import { startPrometheusWith, type TestPrometheus } from '../support/prometheus.js';
import { Overview, unitOf } from './incidents/overview.js';
import { type Job, play } from './incidents/play.js';
import { type Recording, timeOf } from './incidents/recording.js';
import { testRules } from './incidents/rule-test.js';
import {
  FIRST_BAD_STEP,
  INCIDENTS,
  LAST_STEP,
  RESTART_STEP,
  STEP_SECONDS,
  TRAFFIC,
} from './incidents/script.js';
import type { Fact, Place } from './incidents/tally.js';

/** Room for a busy machine. */
const PATIENCE_MS = 240_000;
const HOUR = 3600;
/** The figures are compared over the last ten minutes, in which every step of a job has the same trouble. */
const RECENT = 600;
const TABLE = 'Worst methods';

/** Matches what is within 5% of the truth, so only zero matches zero. */
function near(truth: number) {
  return {
    $$typeof: Symbol.for('jest.asymmetricMatcher'),
    asymmetricMatch: (shown: unknown) =>
      typeof shown === 'number' && Math.abs(shown - truth) <= 0.05 * truth + 1e-9,
    toAsymmetricMatcher: () => `within 5% of ${truth}`,
  };
}

function each<T>(keys: string[], valueOf: (key: string) => T): Record<string, T> {
  return Object.fromEntries(keys.map((key) => [key, valueOf(key)]));
}

describeWith('prometheus', 'promtool')('incidents', () => {
  let recording: Recording;
  let jobs: Record<string, Job>;

  beforeAll(async () => {
    ({ recording, jobs } = await play(INCIDENTS));
  }, PATIENCE_MS);

  function truthOf(job: string) {
    const count = (fact: Fact, place?: Place) => jobs[job].tally.count(fact, RECENT / STEP_SECONDS, place);
    const perSecond = (fact: Fact, place?: Place) => count(fact, place) / RECENT;
    const share = (part: Fact, whole: Fact, place?: Place) => count(part, place) / count(whole, place);
    /** A share or a rate, whichever the dashboard says that it shows. */
    const inUnit = (unit: string, part: Fact, whole: Fact, place: Place) =>
      unit === 'percentunit' ? share(part, whole, place) : perSecond(part, place);
    return { count, perSecond, share, inUnit };
  }

  it.each(INCIDENTS)('the clients notice when $title', ({ job, harm }) => {
    const { share } = truthOf(job);
    expect({
      failed: share('failed request', 'request'),
      degraded: share('degraded request', 'request'),
    }).toEqual(harm);
  });

  describe.each([15, 60])('with a scrape every %i s', (interval) => {
    /** Between two scrapes, where a window holds the fewest samples. */
    const now = timeOf(LAST_STEP) + (interval * 2) / 3;
    let prometheus: TestPrometheus;

    beforeAll(async () => {
      prometheus = await startPrometheusWith(recording.openMetrics(interval));
    }, PATIENCE_MS);
    afterAll(() => prometheus?.close());

    describe.each(INCIDENTS)('when $title', ({ job, namespace, fault, breaker, restarts }) => {
      const overview = (range: number) =>
        new Overview(prometheus, { job, ...(namespace && { namespace }) }, now, range);
      const { count, perSecond, share, inUnit } = truthOf(job);

      /** A graph of failures has failed requests in its first query, and degraded ones in its second. */
      async function expectFailuresBy(label: 'route' | 'instance', places: string[]) {
        const title = `Failures by ${label}`;
        const queries = { A: 'failed request', B: 'degraded request' } as const;
        for (const [refId, fact] of Object.entries(queries)) {
          const truth = (place: string) => near(inUnit(unitOf(title), fact, 'request', { [label]: place }));
          const shown = await overview(RECENT).ends(title, label, refId);
          expect({ [fact]: { ...each(places, () => 0), ...shown } }).toEqual({ [fact]: each(places, truth) });
        }
      }

      it('each figure is within 5% of the count', async () => {
        const truth = {
          Requests: perSecond('request'),
          'Failed requests': share('failed request', 'request'),
          'Degraded requests': share('degraded request', 'request'),
          'Unanswered requests': 0,
          'Open breakers': breaker ? 1 : 0,
          'Timeout rate': share('timeout', 'attempt'),
          "Callers' timeouts": share("caller's timeout", 'call'),
        };
        const shown = {};
        const expected = {};
        for (const [title, value] of Object.entries(truth)) {
          shown[title] = await overview(HOUR).figure(title);
          expected[title] = near(value);
        }
        expect(shown).toEqual(expected);
      });

      it('each cell of the table is within 5% of the count', async () => {
        const { rows } = await overview(RECENT).table(TABLE);
        const called = jobs[job].tally.methods().filter((method) => count('call', { method }) > 0);
        const cells = (method: string) => ({
          Failed: near(share('failed call', 'call', { method })),
          Degraded: near(share('degraded call', 'call', { method })),
          'Timeout rate': near(share('timeout', 'attempt', { method })),
          "Callers' timeouts": near(
            inUnit(unitOf(TABLE, "Callers' timeouts"), "caller's timeout", 'call', { method }),
          ),
          'Attempts per call': near(share('attempt', 'call', { method })),
          Calls: near(perSecond('call', { method })),
        });
        expect(jobs[job].tally.methods()).toHaveLength(15);
        expect(Object.fromEntries(rows.map((row) => [row.name, row]))).toMatchObject(each(called, cells));
      });

      if (fault) {
        it.each([RECENT, HOUR])(`${fault.method} is alone in the first row, over %i s`, async (range) => {
          const { rows, sortedBy } = await overview(range).table(TABLE);
          expect(rows.filter((row) => row[sortedBy] === rows[0][sortedBy]).map(({ name }) => name)).toEqual([
            fault.method,
          ]);
        });
      }

      it('the requests of each outcome are within 5% of the count', async () => {
        const outcomes = ['success', 'fallback', 'client error', 'error', 'timeout', 'rejected'];
        expect(await overview(RECENT).ends('Requests by outcome', 'outcome')).toMatchObject(
          each(outcomes, (outcome) => near(perSecond('request', { outcome }))),
        );
      });

      it('the failures of each route and of each instance are within 5% of the count', async () => {
        await expectFailuresBy('route', Object.keys(TRAFFIC));
        await expectFailuresBy('instance', jobs[job].instances);
      });

      if (fault?.instance !== undefined) {
        it('that instance leads the failures by instance', async () => {
          const { [jobs[job].instances[fault.instance!]]: slow, ...others } = await overview(HOUR).ends(
            'Failures by instance',
            'instance',
          );
          expect(slow).toBeGreaterThan(Math.max(0, ...Object.values(others)));
        });
      }

      it(
        restarts === undefined ? 'no restart is marked' : 'only that instance is marked, at that time',
        async () => {
          // The range begins after the first boot, which may be marked too.
          const marks = await overview(RECENT).restarts();
          expect(marks.map(({ labels }) => labels.instance)).toEqual(
            restarts === undefined ? [] : [jobs[job].instances[restarts]],
          );
          for (const { points } of marks) {
            expect(points[0].time).toBeGreaterThanOrEqual(timeOf(RESTART_STEP));
            expect(points[0].time).toBeLessThanOrEqual(timeOf(RESTART_STEP) + 120);
          }
        },
      );
    });

    it("increase() sees a route's first 30 requests, which time out between two scrapes", async () => {
      const series = 'timebox_requests_total{job="timeouts", route="/reports/:id", outcome="timeout"}';
      const [sample] = await prometheus.query(`increase(${series}[301s])`, timeOf(FIRST_BAD_STEP + 11));
      expect(jobs.timeouts.tally.count('failed request', Infinity, { route: '/reports/:id' })).toBe(30);
      expect(sample?.value).toBeCloseTo(30, 0);
    });

    it(
      'the right alerts fire in each incident, and none in the calm or after a restart',
      async () => {
        expect(await testRules(recording, interval, INCIDENTS)).toContain('SUCCESS');
      },
      PATIENCE_MS,
    );
  });
});
