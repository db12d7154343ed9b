/** Each bucket's bound is this many times the one before, which is how far a quantile can be too high. */
const GROWTH = 1.04;
const SHORTEST = 0.05;
/** Up to about two hours. */
const BUCKETS = 480;
const PER_LOG = 1 / Math.log(GROWTH);

const LONG_MEMORY = 200_000;
const SHORT_MEMORY = 2000;
/** A weight that has changed by less than this has only been rounded. */
const ROUNDING = 0.1;

/** Weights by bucket, in 2 kB. Whenever they add up to `memory`, they are halved. */
class Weights {
  total = 0;
  timedOut = 0;
  halvings = 0;
  readonly weights = new Float32Array(BUCKETS);

  constructor(private readonly memory: number) {}

  add(bucket: number): void {
    this.weights[bucket]++;
    if (++this.total < this.memory) return;
    this.halvings++;
    this.total /= 2;
    this.timedOut /= 2;
    for (let each = 0; each < BUCKETS; each++) this.weights[each] /= 2;
  }

  quantile(share: number): number {
    let above = this.total * (1 - share) + 1e-6;
    let bucket = BUCKETS - 1;
    while (bucket > 0 && (above -= this.weights[bucket]) >= 0) bucket--;
    return SHORTEST * GROWTH ** bucket;
  }
}

/** How long one method's attempts take. A quantile is the ms that at most `1 - share` of them passed. */
export class Sketch {
  /** All that it has ever seen. */
  seen = 0;
  /** Each is made when it is first needed. */
  private long: Weights | undefined = undefined;
  private short: Weights | undefined = undefined;

  /** The share of attempts that timed out, and so would have taken longer than it knows. */
  get timedOut(): number {
    return this.long ? this.long.timedOut / this.long.total : 0;
  }

  /** The attempts in its short memory. It has one only from the first time that this is asked. */
  get recent(): number {
    return (this.short ??= new Weights(SHORT_MEMORY)).total;
  }

  add(ms: number, timedOut = false): void {
    const bucket = ms > SHORTEST ? Math.min(Math.ceil(Math.log(ms / SHORTEST) * PER_LOG), BUCKETS - 1) : 0;
    const long = (this.long ??= new Weights(LONG_MEMORY));
    this.seen++;
    if (timedOut) long.timedOut++;
    long.add(bucket);
    this.short?.add(bucket);
  }

  quantile(share: number): number {
    return this.long?.quantile(share) ?? 0;
  }

  recentQuantile(share: number): number {
    return this.short?.quantile(share) ?? 0;
  }

  /**
   * Returns a function that gives the attempts since it was last called, as counts by their bucket's bound in ms.
   * It compares the weights with a copy, so that following a sketch adds nothing to the cost of an attempt.
   */
  follow(): () => Map<number, number> {
    let copy: Float32Array | undefined;
    let [seen, halvings] = [0, 0];
    return () => {
      const added = new Map<number, number>();
      if (!this.long || this.seen === seen) return added;
      const { weights } = this.long;
      const shrink = 2 ** (halvings - this.long.halvings);
      copy ??= new Float32Array(BUCKETS);
      let total = 0;
      for (let bucket = 0; bucket < BUCKETS; bucket++) {
        const weight = weights[bucket] - copy[bucket] * shrink;
        if (weight < ROUNDING) continue;
        added.set(SHORTEST * GROWTH ** bucket, weight);
        total += weight;
      }
      // A halving has also shrunk the new attempts that came before it.
      if (shrink < 1) for (const [ms, weight] of added) added.set(ms, (weight * (this.seen - seen)) / total);
      copy.set(weights);
      [seen, halvings] = [this.seen, this.long.halvings];
      return added;
    };
  }
}
