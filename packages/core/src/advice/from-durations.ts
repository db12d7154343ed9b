import type { Operation } from '../runtime/operation.js';
import { ms, type Finding } from './advice.js';

/** The best first. */
const METHODS = [
  { attempts: 10_000, share: 0.999, name: 'p99.9', factor: 1.5 },
  { attempts: 1000, share: 0.99, name: 'p99', factor: 2 },
];
/** A pause of the collector can take this long. */
const LEAST_LIMIT = 10;
/** A limit between these multiples of the suggestion is sound. */
const [LOWEST, HIGHEST] = [0.8, 3];

/** A time limit, from how long attempts have taken. */
export function fromDurations(
  { stats, settings, spec, decidesTimeout }: Operation,
  requestTimeout: number,
): Finding {
  const sketch = stats.attemptDurations;
  const limit = settings.timeout?.duration ?? (spec.isRoute && !decidesTimeout ? requestTimeout : Infinity);
  const usable = METHODS.filter(({ attempts }) => sketch.seen >= attempts);
  if (usable.length === 0) return undefined;
  const { timedOut } = sketch;
  const method = usable.find(({ share }) => timedOut < 1 - share);
  if (!method) {
    return [
      'too-many-timeouts',
      `${(timedOut * 100).toFixed(1)}% of its attempts timed out, too many to tell how long the slow ones need. ` +
        `Unless that was an outage${settings.bulkhead?.maxQueue ? " or the bulkhead's queue" : ''}, raise the limit for a while, and ask again.`,
    ];
  }
  const quantile = sketch.quantile(method.share);
  const suggestion = Math.max(quantile * method.factor, LEAST_LIMIT);
  const slowest = sketch.quantile(1);
  // A method this fast waits for nothing, unless rarely: then its quantile says nothing of the calls that do.
  if (limit === Infinity && slowest <= LEAST_LIMIT) return undefined;
  if (method !== METHODS[0] && slowest > suggestion * HIGHEST && limit > suggestion) return undefined;
  const tail =
    slowest > suggestion
      ? ` It would have cut the slowest, of ${ms(slowest)}: allow for those if they are sound.`
      : '';
  const basis = suggestion > LEAST_LIMIT ? `${method.factor} times that` : 'the least that is safe';
  const present = limit === Infinity ? 'It has no limit' : `Its limit is ${ms(limit)}`;
  return (
    (limit < suggestion * LOWEST || limit > suggestion * HIGHEST) && [
      'suggested-limit',
      `Try a timeout of ${ms(suggestion)}. The ${method.name} of ${sketch.seen} attempts is ${ms(quantile)}, and this is ${basis}. ${present}.${tail}`,
    ]
  );
}
