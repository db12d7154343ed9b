import { CoalesceCounts, HedgeHistory, now, StaleCounts, type Runtime } from '../../core/src/index.js';

/** What the policies that keep counts for each method have done, and the faults in force. */
export function activities({ stats, faults }: Runtime): object {
  const each = <T extends object>(type: new () => T, read: (counts: T) => object): object[] =>
    [...stats].flatMap(([name, all]) => {
      const counts = all.isMeasured ? all.find(type) : undefined;
      return counts ? [{ name, ...read(counts) }] : [];
    });
  return {
    hedges: each(HedgeHistory, ({ hedges, wins, delay }) => ({ hedges, wins, delay })),
    coalescing: each(CoalesceCounts, ({ joined, running }) => ({ joined, running })),
    staleResults: each(StaleCounts, ({ answers, keys }) => ({ answers, keys })),
    faults: [...faults.keys()].map(({ target, settings: { effect, rate }, met, endsAt }) => ({
      name: target,
      effect,
      rate,
      met,
      leftMs: Math.max(endsAt - now(), 0),
    })),
  };
}
