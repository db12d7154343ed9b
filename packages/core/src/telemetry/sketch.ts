/** Each bucket's bound is this many times the one before, which is how far a quantile can be too high. */
const GROWTH = 1.04;
const SHORTEST = 0.05;
/** Up to about two hours. */
const BUCKETS = 480;
const PER_LOG = 1 / Math.log(GROWTH);

/** The durations of recent attempts, in 2 kB. Whenever it holds `memory` of them, it halves their weights. */
export class Sketch {
  /** All that it has ever seen. */
  seen = 0;
  private weight = 0;
  private readonly weights = new Float32Array(BUCKETS);

  constructor(private readonly memory: number) {}

  add(ms: number): void {
    const bucket = ms > SHORTEST ? Math.ceil(Math.log(ms / SHORTEST) * PER_LOG) : 0;
    this.weights[Math.min(bucket, BUCKETS - 1)]++;
    this.seen++;
    if (++this.weight < this.memory) return;
    this.weight /= 2;
    for (let each = 0; each < BUCKETS; each++) this.weights[each] /= 2;
  }

  /** The ms that at most `1 - share` of the attempts passed. */
  quantile(share: number): number {
    let above = this.weight * (1 - share) + 1e-6;
    let bucket = BUCKETS - 1;
    while (bucket > 0 && (above -= this.weights[bucket]) >= 0) bucket--;
    return SHORTEST * GROWTH ** bucket;
  }
}
