import { alongCauses } from './classify.js';
import { field } from './fields.js';

/** Where clients note on an error how often they tried, and whether that leaves out the first try. */
const COUNTS = [
  { read: field('$metadata.attempts'), uncounted: 0 }, // AWS
  { read: field('request.retryCount'), uncounted: 1 }, // got
  { read: field('config.axios-retry.retryCount'), uncounted: 1 },
  { read: field('config.retryConfig.currentRetryAttempt'), uncounted: 1 }, // Google's gaxios
];

/** The requests that a client made before it threw this. Undefined where its errors do not say. */
export function triesBehind(error: unknown): number | undefined {
  return alongCauses(error, (link) => {
    for (const { read, uncounted } of COUNTS) {
      const count = read(link);
      if (Number.isSafeInteger(count)) return (count as number) + uncounted;
    }
    return undefined;
  });
}
