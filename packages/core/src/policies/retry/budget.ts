import { fields, numberWhere, orFalse, rate, type Parser } from '../../options/schema.js';
import type { State } from '../../state/states.js';
import { RecentCount } from '../../time/recent-count.js';

/** Caps retries as a share of the calls of the last 10 s. */
export interface RetryBudgetOptions {
  /** Retries for each call, from 0 to 1. Default: 0.2. */
  ratio?: number;
  /** Retries a second that are allowed on top, so that a quiet method can retry at all. Default: 10. */
  minPerSecond?: number;
}

export type BudgetSettings = Required<RetryBudgetOptions>;

const parseFields = fields<BudgetSettings>({
  ratio: rate,
  minPerSecond: numberWhere((value) => value >= 0 && value < Infinity, 'a number, zero or more'),
});

export const parseBudget: Parser<BudgetSettings | false> = orFalse((value, place) => ({
  ratio: 0.2,
  minPerSecond: 10,
  ...(value === true ? {} : parseFields(value, place)),
}));

const WINDOW_SECONDS = 10;

/** Recent calls and retries. Methods that share it may each hold it to their own ratio. */
export class Budget implements State<unknown> {
  static readonly policy = 'retry budget';
  private readonly calls = new RecentCount(WINDOW_SECONDS * 1000);
  private readonly retries = new RecentCount(WINDOW_SECONDS * 1000);

  constructor(readonly name: string) {}

  update(): void {
    // The counts do not depend on any setting.
  }

  countCall(time: number): void {
    this.calls.add(time);
  }

  /** Takes one retry from the budget, if there is one. */
  spend({ ratio, minPerSecond }: BudgetSettings, time: number): boolean {
    const allowed = ratio * this.calls.at(time) + minPerSecond * WINDOW_SECONDS;
    if (this.retries.at(time) + 1 > allowed + 1e-9) return false;
    this.retries.add(time);
    return true;
  }
}
