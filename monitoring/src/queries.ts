/** With any other prefix, monitoring/cli.mjs replaces this one. */
const PREFIX = 'timebox_';

/** The chosen instances. At All a variable is `.*`, which also matches series that lack its label. */
export const INSTANCES = 'namespace=~"$namespace", job=~"$job", instance=~"$instance"';
/** The labels that tell one instance from another. */
export const INSTANCE = 'namespace, job, instance';

/** Each instance has one series of this from boot, whatever its methods and routes. */
export const PRESENCE = 'unhandled_cancellations_total';

const FAILED = 'outcome=~"error|timeout|rejected"';
/** Shedding reports as a bulkhead of this name. What it refuses is not in `requests_total`. */
export const SHED = 'name="requests"';

/** A counter, the factor with which it enters a sum, and a label matcher. */
export type Term = [name: string, factor: number, matcher?: string];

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

  /** The growth per second of several counters together. A counter that is absent counts as zero. */
  total(terms: Term[], by = ''): string {
    // `+` gives nothing if one side is absent. `or` keeps every term, once a label tells them apart.
    const parts = terms.map(([name, factor, matcher], index) => {
      const rate = this.rate(name, by, matcher);
      return `label_replace(${factor === 1 ? rate : `${factor} * ${rate}`}, "term", "${index}", "", "")`;
    });
    return `clamp_min(${aggregate('sum', by)}(${parts.join(' or ')}), 0)`;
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
    return ratio(this.rate('timeouts_total', by), this.rate('attempts_total', by));
  }

  attemptsPerCall(by = ''): string {
    return this.perCall(this.rate('attempts_total', by), by);
  }

  failedCallShare(by = ''): string {
    const terms: Term[] = [
      ['calls_total', 1, FAILED],
      ['client_errors_total', -1],
    ];
    return this.perCall(this.total(terms, by), by);
  }

  degradedCallShare(by = ''): string {
    return this.perCall(this.rate('calls_total', by, 'outcome="fallback"'), by);
  }

  callerTimeoutShare(by = ''): string {
    return this.perCall(this.rate('caller_timeouts_total', by), by);
  }

  perCall(part: string, by = ''): string {
    return ratio(part, this.rate('calls_total', by));
  }

  /** Per second, with those that were shed. */
  requests(by = ''): string {
    const terms: Term[] = [
      ['requests_total', 1],
      ['bulkhead_rejections_total', 1, SHED],
    ];
    return this.total(terms, by);
  }

  /** Per second, with those that were shed, and without those that were the client's fault. */
  failedRequests(by = ''): string {
    const terms: Term[] = [
      ['requests_total', 1, FAILED],
      ['request_client_errors_total', -1],
      ['bulkhead_rejections_total', 1, SHED],
    ];
    return this.total(terms, by);
  }
}

/** For metrics that have no `class`, or whose `method` is that of HTTP. */
export const job = new Queries(INSTANCES);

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
