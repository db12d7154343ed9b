const SLICES = 20;

/**
 * Counts what happened in the last `duration` ms, in constant memory. It forgets a twentieth of the duration at
 * a time, and early: nothing older than the duration ever counts.
 */
export class RecentCount {
  private readonly slices = new Array<number>(SLICES).fill(0);
  private newest = 0;
  private total = 0;

  constructor(private readonly duration: number) {}

  add(time: number): void {
    this.at(time);
    this.slices[this.newest % SLICES]++;
    this.total++;
  }

  at(time: number): number {
    const slice = this.sliceOf(time);
    // Time runs backwards when a test installs fake timers. Everything is forgotten then.
    const passed = slice < this.newest ? SLICES : Math.min(slice - this.newest, SLICES);
    for (let step = 1; step <= passed; step++) {
      const index = (this.newest + step) % SLICES;
      this.total -= this.slices[index];
      this.slices[index] = 0;
    }
    this.newest = slice;
    return this.total;
  }

  private sliceOf(time: number): number {
    return Math.floor((time * SLICES) / this.duration);
  }
}
