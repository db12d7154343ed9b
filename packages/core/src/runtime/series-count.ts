import { runtimeFamilies } from './families.js';
import type { Runtime } from './runtime.js';

/** Above this a scrape blocks the event loop for tens of milliseconds. */
const MANY_SERIES = 10_000;

/** Suggests `lazy` if the application has many series from its boot on. */
export function warnOfManySeries(runtime: Runtime): void {
  if (runtime.hasLazyMetrics) return;
  let series = 0;
  for (const family of runtimeFamilies(runtime))
    family.read((_labels, value) => (series += typeof value === 'number' ? 1 : value.counts.length + 2));
  if (series <= MANY_SERIES) return;
  runtime.log.always(
    `Each scrape has ${series} series, and many may be of methods that never run. ` +
      'With metrics: { lazy: true }, a method or a route has none until its first call',
  );
}
