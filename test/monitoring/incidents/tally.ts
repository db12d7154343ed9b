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
  /** Of a request, as its client would name it. */
  outcome?: string;
  /** Such as `Prices.quote`. */
  method?: string;
}

/** The test's own count of what happened in one job. */
export class Tally {
  /** The step that is being played. */
  step = 0;
  private readonly entries: Partial<Record<Fact, (Place & { step: number })[]>> = {};

  add(fact: Fact, place: Place): void {
    (this.entries[fact] ??= []).push({ ...place, step: this.step });
  }

  /** The methods that were ever called. */
  methods(): string[] {
    return [...new Set(this.entries.call?.map(({ method }) => method!))];
  }

  /** How often it happened in the last `steps` steps. */
  count(fact: Fact, steps: number, place: Place = {}): number {
    const wanted = Object.entries(place);
    return (this.entries[fact] ?? []).filter(
      (entry) => entry.step > this.step - steps && wanted.every(([key, value]) => entry[key] === value),
    ).length;
  }
}
