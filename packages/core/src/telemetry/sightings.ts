/** Every call is looked at until there have been this many, and from then on one in this many. */
const SAMPLE = 64;

/** The most generous limit that a method's callers have set around it. */
export class Callers {
  limit = 0;
  /** Whose limit that was. Undefined before the first call. */
  name: string | undefined = undefined;
  private calls = 0;

  /** Counts a call, and says whether to look at its callers. One with no limit settles the matter. */
  wants(): boolean {
    return this.limit < Infinity && (this.calls++ < SAMPLE || this.calls % SAMPLE === 0);
  }

  saw(limit: number, name: string): void {
    if (limit > this.limit) Object.assign(this, { limit, name });
  }
}

/** Work that has heard its signal has ended after this many ms. */
const GRACE = 250;

/** How long attempts ran on after they were given up on. */
export class Abandonments {
  count = 0;
  private overruns = 0;
  private longest = 0;
  private lastAt = 0;

  begin(time: number): void {
    this.count++;
    this.lastAt = time;
  }

  end(after: number): void {
    if (after > GRACE) this.overruns++;
    this.longest = Math.max(this.longest, after);
  }

  /** `running` have not ended. In a steady flow of them, all but the last few hundred ms' worth count at their end. */
  overrunsAt(time: number, running: number): number {
    const isStuck = time - this.lastAt > GRACE || running > this.count / 2 + SAMPLE;
    return this.overruns + (isStuck ? running : 0);
  }

  longestAt(time: number, running: number): number {
    return Math.max(this.longest, running > 0 ? Math.max(time - this.lastAt, GRACE) : 0);
  }
}
