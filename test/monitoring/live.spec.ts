import { afterAll, beforeAll, describe, expect, it } from '@jest/globals';
import { describeWith } from '../support/binaries.js';
import { startPrometheus, type TestPrometheus } from '../support/prometheus.js';
import { JOBS } from './jobs.js';
import { dashboards, interpolate, panelsOf, RULE_FILE, rules, type Selection } from './shipped.js';

const OVERVIEW = 'timebox-overview';
const METHOD = 'timebox-method';
const NOT_IN_THE_SHOP = ['Hedges', 'Coalesced calls', 'Injected faults', 'Adaptive limits', 'Shedding'];
const search = { job: 'search', class: 'Search', method: 'find' };
const late = { job: 'search', class: 'Pages', method: 'late' };
const ledger = (method: string) => ({ job: 'known', class: 'Ledger', method });

describeWith(
  'prometheus',
  'postgres',
  'initdb',
)('Prometheus, scraping applications under load', () => {
  const closers: (() => Promise<unknown>)[] = [];
  let prometheus: TestPrometheus;
  let time: number;
  let window: string;

  beforeAll(async () => {
    const jobs = await Promise.all(
      Object.entries(JOBS).map(async ([name, start]) => ({
        name,
        ...(await start((it) => closers.push(it))),
      })),
    );
    prometheus = await startPrometheus(Object.fromEntries(jobs.map(({ name, urls }) => [name, urls])), [
      RULE_FILE,
    ]);
    closers.push(prometheus.close);
    const began = await prometheus.scrapedAfter(0);
    await prometheus.scrapedAfter(began);
    await Promise.all(jobs.map((job) => job.load()));
    // rate() extrapolates each instance by up to one scrape, which is a twentieth of 10 s.
    time = await prometheus.scrapedAfter(Math.max(Date.now() / 1000, began + 10));
    window = `${Math.round((time - began) * 1000)}ms`;
  }, 120_000);

  afterAll(() => Promise.allSettled(closers.map((close) => close())));

  const run = (expr: string, dashboard, selection: Selection, over = window) =>
    prometheus.query(interpolate(expr, dashboard, selection, over), time);

  describe.each(dashboards)('$uid', (dashboard) => {
    const selection: Selection =
      dashboard.uid === METHOD ? { job: 'shop', class: 'PricingService', method: 'price' } : {};
    const queries = panelsOf(dashboard).flatMap(({ title, targets }) =>
      targets.map(({ refId, expr, legendFormat = '' }) => ({ title, refId, expr, legendFormat })),
    );

    it.each(queries)('has data for query $refId of $title', async ({ title, expr, legendFormat }) => {
      const isOfSearch = dashboard.uid === METHOD && NOT_IN_THE_SHOP.includes(title);
      const ofMethod = dashboard.uid === METHOD && title === 'Refused after an abort' ? late : selection;
      // The instances started before the load.
      const over = title === 'Restarts' ? '1h' : window;
      const samples = await run(expr, dashboard, isOfSearch ? search : ofMethod, over);
      expect(samples).not.toEqual([]);
      expect(samples.filter(({ value }) => !Number.isFinite(value))).toEqual([]);
      for (const [, label] of legendFormat.matchAll(/{{(\w+)}}/g))
        expect(samples.find(({ labels }) => labels.route !== '(shed)')?.labels).toHaveProperty(label);
    });

    it('has no NaN for an idle method', async () => {
      for (const { expr } of queries) {
        const samples = await run(expr, dashboard, ledger('idle'));
        expect([expr, samples.filter(({ value }) => !Number.isFinite(value))]).toEqual([expr, []]);
      }
    });

    const variables: any[] = dashboard.templating.list.filter(({ type }) => type === 'query');
    it.each(variables)('offers values for the variable $name', async ({ name, query }) => {
      const [, series, label] = /^label_values\((.+), (\w+)\)$/.exec(query)!;
      const match = interpolate(series, dashboard, ledger('$connect'), window);
      const values = await prometheus.api(`label/${label}/values`, { 'match[]': match });
      // These jobs have no namespace, like any outside Kubernetes.
      if (name === 'namespace') expect(values).toEqual([]);
      else if (name === 'instance') expect(values).toHaveLength(2);
      else expect(values).toContain(ledger('$connect')[name]);
    });
  });

  it.each(rules)('has data for $alert, short of its threshold', async ({ expr }) => {
    const [, measure] = /^([^]+)\n> [\d.]+\n$/.exec(expr)!;
    const samples = await prometheus.query(measure, time);
    expect(samples).not.toEqual([]);
    expect(samples.filter(({ value }) => !Number.isFinite(value))).toEqual([]);
    const alerts = await prometheus.query(expr, time);
    expect(alerts.filter(({ labels }) => labels.method === 'idle')).toEqual([]);
  });

  it('evaluates every rule without an error', async () => {
    const { groups } = await prometheus.api<any>('rules');
    expect(groups.flatMap((group) => group.rules.map(({ name, health }) => [name, health]))).toEqual(
      rules.map(({ alert }) => [alert, 'ok']),
    );
  });

  // The 990th of 1000 calls is the 40th of the 50 in the bucket from 1 s to 2.5 s.
  const p99 = 1 + 1.5 * (40 / 50);

  // A mean of the instances' own figures would give a timeout rate of 0.25 and a p99 of 1.24 s.
  it.each([
    [OVERVIEW, 'Timeout rate', 'A', '$connect', 0.05, 0.005],
    [OVERVIEW, 'Timeout rate by method', 'A', '$connect', 0.05, 0.005],
    [OVERVIEW, 'Worst methods', 'C', '$connect', 0.05, 0.005],
    [METHOD, 'Timeout rate', 'A', '$connect', 0.05, 0.005],
    [OVERVIEW, 'p99 by method', 'A', '$connect', p99, 0.04],
    [OVERVIEW, 'Worst methods', 'A', '$connect', p99, 0.04],
    [METHOD, 'Duration and limit', 'C', '$connect', p99, 0.04],
    [METHOD, 'Duration and limit', 'E', '$connect', 1.1, 0],
    [METHOD, 'Abandoned', 'A', '$connect', 50, 0],
    [METHOD, 'Timeout rate', 'A', 'retried', 1, 1e-9],
    [OVERVIEW, 'Retry amplification', 'A', 'retried', 2, 1e-9],
  ])(
    'in %s, %s (%s) of %s is %d for a known load',
    async (uid, title, refId, method, expected, tolerance) => {
      const dashboard = dashboards.find((it) => it.uid === uid);
      const { targets } = panelsOf(dashboard).find((it) => it.title === title);
      const samples = await run(targets.find((it) => it.refId === refId).expr, dashboard, ledger(method));
      expect(samples).toHaveLength(1);
      expect(samples[0].value).toBeGreaterThanOrEqual(expected - tolerance);
      expect(samples[0].value).toBeLessThanOrEqual(expected + tolerance);
    },
  );

  it('draws no line in Shedding for a job that does not shed', async () => {
    const dashboard = dashboards.find((it) => it.uid === OVERVIEW);
    const { targets } = panelsOf(dashboard).find((it) => it.title === 'Shedding');
    for (const { expr } of targets) expect(await run(expr, dashboard, { job: 'shop' })).toEqual([]);
  });

  it('shows the example at work with each of its policies', async () => {
    const dashboard = dashboards.find((it) => it.uid === OVERVIEW);
    const { targets } = panelsOf(dashboard).find((it) => it.title === 'Refusals');
    for (const { expr } of targets) {
      const [{ value }] = await run(expr, dashboard, { job: 'shop' });
      expect([expr, value > 0]).toEqual([expr, true]);
    }
  });
});
