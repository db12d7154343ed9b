/** What the clients and the fake dependency see. None of it comes from the library's metrics. */
export type Fact =
  | 'request'
  | 'failed request'
  | 'degraded request'
  | 'call'
  | 'failed call'
  | 'degraded call'
  | 'attempt'
  | 'timeout'
  | "caller's timeout";

export interface Place {
  instance?: string;
  route?: string;
  /** Such as `Prices.quote`. */
  method?: string;
}

/** The test's own count of what happened in one job. */
export class Tally {
  /** The step that is being played. */
  step = 0;
  private readonly entries: { fact: Fact; step: number; place: Place }[] = [];

  add(fact: Fact, place: Place): void {
    this.entries.push({ fact, step: this.step, place });
  }

  /** The methods that were ever called. */
  methods(): string[] {
    return [...new Set(this.entries.flatMap(({ place }) => place.method ?? []))];
  }

  /** How often it happened in the last `steps` steps. */
  count(fact: Fact, steps: number, place: Place = {}): number {
    return this.entries.filter(
      (entry) =>
        entry.fact === fact &&
        entry.step > this.step - steps &&
        Object.entries(place).every(([key, value]) => entry.place[key] === value),
    ).length;
  }
}
