// Reads the committed overview as Grafana would, with the data source's default settings.
import type { Sample, TestPrometheus } from '../../support/prometheus.js';
import { dashboards, interpolate, panelsOf, type Selection } from '../shipped.js';

const dashboard = dashboards.find(({ uid }) => uid === 'timebox-overview');

/** The data source's "Scrape interval", which few people change when their Prometheus has another. */
const ASSUMED_SCRAPE_SECONDS = 15;

export interface Line {
  labels: Sample['labels'];
  points: { time: number; value: number }[];
}

export type Row = { name: string } & Record<string, any>;

/** Reads a duration, or the default value of the variable that it names. */
function secondsOf(text?: string): number | undefined {
  if (!text) return undefined;
  const duration: string =
    dashboard.templating.list.find(({ name }) => `$${name}` === text)?.current.value ?? text;
  const [, amount, unit] = /^(\d+)([smh])$/.exec(duration) ?? [];
  if (!amount) throw new Error(`"${duration}" is not a duration that this test can read.`);
  return Number(amount) * { s: 1, m: 60, h: 3600 }[unit]!;
}

function panel(title: string) {
  const found = panelsOf(dashboard).find((it) => it.title === title);
  if (!found) throw new Error(`The overview has no panel "${title}".`);
  return found;
}

/** The unit of a panel, or of one of its columns. */
export function unitOf(title: string, column?: string): string {
  const { defaults, overrides = [] } = panel(title).fieldConfig;
  const own = overrides
    .filter(({ matcher }) => matcher.id === 'byName' && matcher.options === column)
    .flatMap(({ properties }) => properties)
    .findLast(({ id }) => id === 'unit');
  return own?.value ?? defaults.unit;
}

export class Overview {
  /** `now` and `range` are the time picker's, in seconds. */
  constructor(
    private readonly prometheus: TestPrometheus,
    private readonly selection: Selection,
    private readonly now: number,
    private readonly range: number,
  ) {}

  /** What a stat panel shows. It is undefined if the panel has no data. */
  async figure(title: string): Promise<number | undefined> {
    const lines = await this.lines(title, 'A');
    if (lines.length > 1) throw new Error(`"${title}" shows ${lines.length} figures.`);
    return lines[0]?.points.at(-1)?.value;
  }

  /** The right end of each line of a graph, by one of its labels. A line that ends early is left out. */
  async ends(title: string, label: string, refId = 'A'): Promise<Record<string, number>> {
    const lines = await this.lines(title, refId);
    return Object.fromEntries(
      lines
        .map(({ labels, points }) => ({ name: labels[label], ...points.at(-1)! }))
        .filter(({ time }) => time > this.now - 60)
        .map(({ name, value }) => [name, value]),
    );
  }

  /** The rows of a table of methods in the table's own order, and the column that gives that order. */
  async table(title: string): Promise<{ rows: Row[]; sortedBy: string }> {
    const { targets, interval, transformations, options } = panel(title);
    const { renameByName } = transformations.find(({ id }) => id === 'organize').options;
    const rows = new Map<string, Row>();
    for (const target of targets) {
      for (const { labels, points } of await this.run(target, interval)) {
        const name = `${labels.class}.${labels.method}`;
        rows.set(name, {
          ...rows.get(name),
          name,
          [renameByName[`Value #${target.refId}`]]: points[0].value,
        });
      }
    }
    const [{ displayName: sortedBy, desc }] = options.sortBy;
    const rank = (row: Row) => row[sortedBy] ?? -Number.MAX_VALUE;
    return { rows: [...rows.values()].sort((a, b) => (rank(a) - rank(b)) * (desc ? -1 : 1)), sortedBy };
  }

  /** The marks of the annotation for restarts. Grafana draws one wherever its query is not zero. */
  async restarts(): Promise<Line[]> {
    const annotation = dashboard.annotations?.list?.find(({ name }) => /restart/i.test(name));
    if (!annotation?.enable) throw new Error('The overview does not mark restarts.');
    const expr = annotation.target?.expr ?? annotation.expr;
    const interval = annotation.target?.interval ?? annotation.step ?? '60s';
    return (await this.run({ expr, interval }))
      .map(({ labels, points }) => ({ labels, points: points.filter(({ value }) => value !== 0) }))
      .filter(({ points }) => points.length > 0);
  }

  private lines(title: string, refId: string): Promise<Line[]> {
    const { targets, interval } = panel(title);
    return this.run(
      targets.find((target) => target.refId === refId),
      interval,
    );
  }

  /**
   * A panel's minimum interval only raises `$__interval`. A query's own minimum step also takes the place of the scrape
   * interval in `$__rate_interval`.
   */
  private async run(
    target: { expr: string; interval?: string; instant?: boolean },
    panelInterval?: string,
  ): Promise<Line[]> {
    const scrape = secondsOf(target.interval) ?? ASSUMED_SCRAPE_SECONDS;
    const interval = secondsOf(panelInterval) ?? ASSUMED_SCRAPE_SECONDS;
    const step = secondsOf(target.interval) ?? interval;
    const builtIn = {
      __interval: `${step}s`,
      __rate_interval: `${Math.max(interval + scrape, 4 * scrape)}s`,
      __range: `${this.range}s`,
      __range_s: String(this.range),
    };
    const timed = target.expr.replace(/\$(__\w+)/g, (text, name: string) => builtIn[name] ?? text);
    const query = interpolate(timed, dashboard, this.selection, '');
    if (target.instant) {
      const samples = await this.prometheus.query(query, this.now);
      return samples.map(({ labels, value }) => ({ labels, points: [{ time: this.now, value }] }));
    }

    type Matrix = { result: { metric: Sample['labels']; values: [number, string][] }[] };
    const aligned = (time: number) => String(time - (time % step));
    const { result } = await this.prometheus.api<Matrix>('query_range', {
      query,
      start: aligned(this.now - this.range),
      end: aligned(this.now),
      step: String(step),
    });
    return result.map(({ metric, values }) => ({
      labels: metric,
      points: values.map(([time, value]) => ({ time, value: Number(value) })),
    }));
  }
}
