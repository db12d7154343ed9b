import type { OperationStats, RequestStats } from '../../core/src/index.js';
import { Counts } from './counts.js';

function addAll<K>(sums: Map<K, Counts>, parts: Map<K, Counts>): void {
  for (const [key, counts] of parts) {
    let sum = sums.get(key);
    if (!sum) sums.set(key, (sum = new Counts()));
    sum.add(counts);
  }
}

function sumOf(parts: Map<unknown, Counts>): Counts {
  const sum = new Counts();
  for (const counts of parts.values()) sum.add(counts);
  return sum;
}

/** What happened in a stretch of time. Routes and methods to which nothing happened are left out. */
export class Period {
  ms = 0;
  /** Requests that were refused before they had a route. */
  shed = 0;
  readonly routes = new Map<RequestStats, Counts>();
  readonly methods = new Map<OperationStats, Counts>();

  /** Of all routes. A shed request counts as a failed one. */
  get requests(): Counts {
    const sum = sumOf(this.routes);
    sum.ended += this.shed;
    sum.failed += this.shed;
    return sum;
  }

  /** Of all methods. */
  get calls(): Counts {
    return sumOf(this.methods);
  }

  add(other: Period): void {
    this.ms += other.ms;
    this.shed += other.shed;
    addAll(this.routes, other.routes);
    addAll(this.methods, other.methods);
  }
}
