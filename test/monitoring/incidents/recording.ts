import { LAST_STEP, STEP_SECONDS } from './script.js';

/** The time of step 0. It is the start of one of Prometheus's blocks of two hours, so one block holds all. */
const START = 1_700_006_400;

/** In seconds. */
export const timeOf = (step: number): number => START + step * STEP_SECONDS;

/** The scrapes of every step, as the series that Prometheus would make of them. */
export class Recording {
  /** By the target's labels, and then by the series as the target names it. Values are indexed by step. */
  private readonly targets = new Map<string, Map<string, string[]>>();

  /** With no `text`, the target did not answer. */
  add(step: number, target: Record<string, string | undefined>, text?: string): void {
    const labels = Object.entries(target)
      .flatMap(([name, value]) => (value === undefined ? [] : `${name}="${value}"`))
      .join(',');
    const series = this.targets.get(labels) ?? new Map<string, string[]>();
    this.targets.set(labels, series);
    for (const line of (text === undefined ? 'up 0' : `up 1\n${text}`).split('\n')) {
      if (line === '' || line.startsWith('#')) continue;
      const space = line.lastIndexOf(' ');
      const name = line.slice(0, space);
      let values = series.get(name);
      if (!values) series.set(name, (values = []));
      values[step] = line.slice(space + 1);
    }
  }

  /** What a Prometheus that scrapes every `interval` seconds would hold. */
  openMetrics(interval: number): string {
    const steps = scrapedSteps(interval);
    const stamps = steps.map((step) => ` ${timeOf(step)}\n`);
    const blocks = this.series().map(([name, values]) =>
      steps
        .map((step, i) => (values[step] === undefined ? '' : `${name} ${values[step]}${stamps[i]}`))
        .join(''),
    );
    return `${blocks.join('')}# EOF\n`;
  }

  /** The same samples, as the `input_series` of a test of rules. There, step 0 is at time 0. */
  inputSeries(interval: number): { series: string; values: string }[] {
    const steps = scrapedSteps(interval);
    return this.series().map(([series, values]) => ({
      series,
      values: steps.map((step) => values[step] ?? 'stale').join(' '),
    }));
  }

  private series(): [name: string, values: string[]][] {
    return [...this.targets].flatMap(([labels, series]) =>
      [...series].map(([name, values]): [string, string[]] => [
        name.endsWith('}') ? name.replace('{', `{${labels},`).replace(',}', '}') : `${name}{${labels}}`,
        values,
      ]),
    );
  }
}

function scrapedSteps(interval: number): number[] {
  const steps = Array.from({ length: LAST_STEP + 1 }, (_, step) => step);
  return steps.filter((step) => (step * STEP_SECONDS) % interval === 0);
}
