/** With any other prefix, monitoring/cli.mjs replaces this one. */
const PREFIX = 'timebox_';

/** PromQL over the series that some label matchers select. Each adds up the instances before it divides. */
export class Queries {
  constructor(
    private readonly matchers: string,
    private readonly window = '$__rate_interval',
  ) {}

  series(name: string, matcher?: string): string {
    return `${PREFIX}${name}{${matcher ? `${this.matchers}, ${matcher}` : this.matchers}}`;
  }

  /** A gauge, over all instances. */
  sum(name: string, by: string, matcher?: string): string {
    return `${aggregate('sum', by)}(${this.series(name, matcher)})`;
  }

  /** A counter's growth per second. */
  rate(name: string, by = '', matcher?: string): string {
    return `${aggregate('sum', by)}(rate(${this.series(name, matcher)}[${this.window}]))`;
  }

  quantile(quantile: number, histogram: string, by = ''): string {
    const buckets = this.rate(`${histogram}_bucket`, by ? `${by}, le` : 'le');
    // The comparison drops the NaN of a histogram that saw nothing.
    return `histogram_quantile(${quantile}, ${buckets}) >= 0`;
  }

  mean(histogram: string, by = ''): string {
    return ratio(this.rate(`${histogram}_sum`, by), this.rate(`${histogram}_count`, by));
  }

  /** Instances differ during a rollout, and limits do not add up. */
  limit(by = ''): string {
    return `${aggregate('max', by)}(${this.series('timeout_limit_seconds')})`;
  }

  /** Of attempts, not of calls: a retry or a fallback keeps a timeout out of the call's outcome. */
  timeoutRate(by = ''): string {
    return ratio(this.rate('timeouts_total', by), this.attempts(by));
  }

  attemptsPerCall(by = ''): string {
    return ratio(this.attempts(by), this.rate('calls_total', by));
  }

  failureRate(counter: string, by = ''): string {
    return ratio(this.rate(counter, by, 'outcome=~"error|timeout|rejected"'), this.rate(counter, by));
  }

  private attempts(by: string): string {
    return `(${this.rate('calls_total', by)} + ${this.rate('retries_total', by)})`;
  }
}

function aggregate(operator: string, by: string): string {
  return by ? `${operator} by (${by}) ` : operator;
}

/** Has no value, rather than NaN, where the whole is zero. */
export function ratio(part: string, whole: string): string {
  return `${part} / (${whole} > 0)`;
}

export function top(expr: string): string {
  return `topk(10, ${expr})`;
}
