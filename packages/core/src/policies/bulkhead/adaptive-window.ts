export const SHORTEST_LATENCY = 0.01;
export const [FEWEST_SAMPLES, ENOUGH_SAMPLES] = [8, 30];
/** An attempt that takes less than this share of the usual time is taken for a cache's hit, and says nothing. */
export const HIT = 1 / 8;

/** Latencies are kept by their power of two, up to over an hour. */
const OCTAVES = 29;
const [SHORTEST_WINDOW, LONGEST_WINDOW] = [100, 3000];
/** A shorter window would see only the fast ones among the attempts that began in it. */
const WINDOW_LATENCIES = 2.5;
/** The share of the time that slots were held which a window's samples must account for. */
const ACCOUNTED = 0.35;
/** The share of the samples that it needs which must be no hits. */
const KEPT = 0.8;
/** A plain mean of more than this many times the latency says that hits still speak for it. */
const SKEW = 2;
/** Calls that would hold the slots for less than this share of the time, over this many ms, leave them mostly empty. */
const [SPARSE, SPARSE_WINDOW] = [0.25, 900];

/** What an adaptive limit has seen since its last decision. */
export class Window {
  samples = 0;
  timeouts = 0;
  arrivals = 0;
  /** What each arrival found running, added up. */
  found = 0;
  heldBack = 0;
  peak = 0;
  /** The ms that its samples held their slots. */
  private slotTime = 0;
  private readonly counts = new Array<number>(OCTAVES).fill(0);
  private readonly logSums = new Array<number>(OCTAVES).fill(0);

  constructor(readonly startedAt: number) {}

  /** A mean of logarithms, so that a few slow attempts do not speak for all. It leaves hits out. */
  get latency(): number {
    return Math.exp(this.withoutHits(this.logSums) / this.withoutHits(this.counts));
  }

  add(latency: number): void {
    const octave = octaveOf(latency);
    this.samples++;
    this.slotTime += latency;
    this.counts[octave]++;
    this.logSums[octave] += Math.log(latency);
  }

  isRipe(limit: number, time: number): boolean {
    const elapsed = time - this.startedAt;
    const needed = Math.min(Math.max(2 * limit, FEWEST_SAMPLES), ENOUGH_SAMPLES);
    if (this.samples < needed || elapsed < SHORTEST_WINDOW) return false;
    return (
      (elapsed > LONGEST_WINDOW || this.isInformed(needed, elapsed)) &&
      elapsed >= WINDOW_LATENCIES * this.latency
    );
  }

  /** Whether calls are held back only because they come in batches. */
  isSparse(limit: number, time: number): boolean {
    const elapsed = time - this.startedAt;
    const demand = (this.arrivals * this.slotTime) / this.samples / elapsed;
    return this.heldBack > 0 && this.timeouts === 0 && elapsed > SPARSE_WINDOW && demand < SPARSE * limit;
  }

  /** While it has seen little but hits, the slots are held by attempts of which it knows nothing. */
  private isInformed(needed: number, elapsed: number): boolean {
    return (
      this.slotTime * this.arrivals >= ACCOUNTED * elapsed * this.found &&
      this.withoutHits(this.counts) >= needed * KEPT &&
      this.latency * this.samples >= this.slotTime / SKEW
    );
  }

  private withoutHits(byOctave: number[]): number {
    let sum = 0;
    for (let octave = octaveOf((this.slotTime / this.samples) * HIT); octave < OCTAVES; octave++)
      sum += byOctave[octave];
    return sum;
  }
}

function octaveOf(latency: number): number {
  return Math.min(Math.max(Math.floor(Math.log2(latency / SHORTEST_LATENCY)), 0), OCTAVES - 1);
}
