import { leastWaitBefore } from '../policies/retry/backoff.js';
import type { Operation } from '../runtime/operation.js';
import { ms, type Finding } from './advice.js';

function attemptsDoNotFit(
  { settings: { retry, timeout }, spec, decidesTimeout }: Operation,
  requestTimeout: number,
): Finding {
  if (!retry || retry.maxAttempts === 1) return undefined;
  const routeLimit = spec.isRoute && !decidesTimeout ? requestTimeout : Infinity;
  const limit = Math.min(retry.maxDuration, routeLimit);
  // With no end to the attempts, a limit on their time is how they are meant to end. One retry must fit.
  const last = retry.maxAttempts === Infinity ? 2 : retry.maxAttempts;
  const each = timeout && timeout.duration < Infinity ? timeout.duration : 0;
  const waits = leastWaitBefore(retry, last);
  const whose = limit === retry.maxDuration ? 'maxDuration' : "the route's requestTimeout";
  const spent = [
    each > 0 && `${last - 1} × ${ms(each)} of attempts that time out`,
    waits > 0 && `at least ${ms(waits)} of waits`,
  ];
  return (
    (last - 1) * each + waits >= limit && [
      'attempts-do-not-fit',
      `After ${spent.filter(Boolean).join(' and ')}, attempt ${last} cannot start within ${whose} of ${ms(limit)}. ` +
        `Lower maxAttempts, the delay or the timeout, or raise ${whose}.`,
    ]
  );
}

function voidSettings({ settings }: Operation): Finding[] {
  const { retry, timeout, bulkhead, rateLimit, circuitBreaker } = settings;
  const whole = retry?.maxDuration ?? Infinity;
  const limit = Math.min(timeout?.duration ?? Infinity, whole);
  const slow = circuitBreaker?.slowCallDuration ?? Infinity;
  const voidWait = (policy: string, wait: number, within: number): Finding =>
    wait < Infinity &&
    wait >= within && [
      'void-max-wait',
      `The ${policy}'s maxWait of ${ms(wait)} never passes, because the time limit of ${ms(within)} ends the wait first. ` +
        'Set it well below that limit, so that an attempt which has waited has time left to run.',
    ];
  return [
    bulkhead && bulkhead.maxQueue > 0 && voidWait('bulkhead', bulkhead.maxWait, limit),
    // That wait comes before the attempt's clock starts.
    rateLimit && voidWait('rate limit', rateLimit.maxWait, whole),
    slow < Infinity &&
      slow >= limit && [
        'void-slow-call-duration',
        `No attempt lasts the breaker's slowCallDuration of ${ms(slow)}, because it times out after ${ms(limit)}. ` +
          'Set slowCallDuration below the timeout.',
      ],
  ];
}

function breakerWithoutTimeout(
  { settings, spec, decidesTimeout }: Operation,
  requestTimeout: number,
): Finding {
  const { circuitBreaker, timeout, retry } = settings;
  const limit = Math.min(
    timeout?.duration ?? Infinity,
    retry?.maxDuration ?? Infinity,
    spec.isRoute && decidesTimeout ? Infinity : requestTimeout,
  );
  return (
    circuitBreaker &&
    limit === Infinity && [
      'breaker-without-timeout',
      'It has a circuit breaker and no time limit of its own, so a hang counts as failing only if what it calls has a limit. If that has none, add @Timeout.',
    ]
  );
}

function retryHeldBack({ heldBack, spec }: Operation): Finding {
  return (
    spec.isMethod &&
    heldBack.includes('retry') && [
      'retry-held-back',
      'Its class or policy has a retry, which is off here because this handler may not be safe to repeat. If it is, ' +
        'put @Retryable on the handler. If not, retry the calls that it makes.',
    ]
  );
}

/** What the settings alone show. */
export function fromSettings(operation: Operation, requestTimeout: number): Finding[] {
  return [
    attemptsDoNotFit(operation, requestTimeout),
    ...voidSettings(operation),
    breakerWithoutTimeout(operation, requestTimeout),
    retryHeldBack(operation),
  ];
}
