import { Nesting } from '../policies/bulkhead/nesting.js';
import { leastWaitBefore } from '../policies/retry/backoff.js';
import { RetryCounts } from '../policies/retry/reports.js';
import type { Operation } from '../runtime/operation.js';
import { now } from '../time/clock.js';
import { ms, type Finding } from './advice.js';

/** Work that stops at its signal may still be late now and then, in a process that stalls. */
const TOO_MANY_OVERRUNS = 0.1;

function underCallers({ stats: { callers }, settings: { timeout, retry } }: Operation): Finding[] {
  const { limit, name } = callers;
  if (name === undefined || limit === Infinity) return [];
  const own = timeout?.duration ?? Infinity;
  const under = `The calls sampled ran under a caller's limit of at most ${ms(limit)} (${name})`;
  const wait = retry && retry.maxAttempts > 1 ? leastWaitBefore(retry, 2) : undefined;
  const cannot =
    wait !== undefined &&
    (wait >= limit
      ? `the first wait alone takes ${ms(wait)}, so no retry can start`
      : own < Infinity &&
        own + wait >= limit &&
        `no retry can follow an attempt that times out after ${ms(own)}`);
  return [
    own < Infinity &&
      own >= limit && [
        'limit-never-fires',
        `${under}, so its own timeout of ${ms(own)} never fires. Lower this one, or raise the caller's.`,
        `${own} ${limit}`,
      ],
    cannot !== false && [
      'retry-never-starts',
      `${under}, and ${cannot}. Shorten the timeout or the delay, or raise the caller's limit.`,
      `${cannot} ${limit}`,
    ],
  ];
}

function sdkRetries({ stats, settings: { retry } }: Operation): Finding {
  const tries = stats.find(RetryCounts)?.mostTriesBeneath ?? 0;
  return (
    retry &&
    tries > 1 && [
      'sdk-retries',
      `The client that it calls made ${tries} requests for one attempt, so ${retry.maxAttempts} attempts can make ` +
        `${tries * retry.maxAttempts}. Turn the client's own retries off.`,
    ]
  );
}

function nestedInBulkhead({ stats, settings: { bulkhead } }: Operation): Finding {
  const nesting = stats.find(Nesting);
  return (
    bulkhead &&
    nesting &&
    nesting.bulkhead === (bulkhead.name ?? nesting.bulkhead) && [
      'nested-in-bulkhead',
      `${nesting.outer} calls it while holding a slot of the same bulkhead, ${nesting.bulkhead}. With ` +
        `${bulkhead.adaptive ? 'its limit of' : bulkhead.maxConcurrent} such calls at once, none gets its second slot. Keep the bulkhead on only one of the two.`,
    ]
  );
}

function ignoresSignal({ stats }: Operation): Finding {
  const { abandonments, abandoned } = stats;
  const overruns = abandonments.overrunsAt(now(), abandoned);
  return (
    overruns > abandonments.count * TOO_MANY_OVERRUNS && [
      'ignores-signal',
      `${overruns} of ${abandonments.count} attempts that were given up on ran on, for up to ` +
        `${ms(abandonments.longestAt(now(), abandoned))}. Hand currentSignal() to what it calls, or use an adapter.`,
    ]
  );
}

/** What the calls so far have shown. */
export function fromCalls(operation: Operation): Finding[] {
  return [
    ...underCallers(operation),
    sdkRetries(operation),
    nestedInBulkhead(operation),
    ignoresSignal(operation),
  ];
}
