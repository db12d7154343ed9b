import { isRefusal } from '../errors/classify.js';
import { callback, fields, nonEmptyText } from '../options/schema.js';
import { retryAfter } from '../errors/server-hints.js';
import type { Runtime } from '../runtime/runtime.js';
import { checkTimeout, sleep } from '../scope/ambient.js';
import { currentScope, sparedUntil } from '../scope/scope.js';
import { period, timeLimit, type Duration } from '../options/duration.js';

/** Options of `TimeboxService.poll`. */
export interface PollOptions<T> {
  /** Whether a result is the one waited for. Default: any truthy one. */
  until?: (result: T) => boolean | PromiseLike<boolean>;
  /** The pause between the end of one check and the next. Default: `'1s'`. */
  every?: Duration;
  /** The limit of the whole poll. Default: none but the enclosing scope's. */
  timeout?: Duration;
  /** A named policy for each check. Default: none. */
  policy?: string;
}

const parseOptions = fields<{
  until: (result: unknown) => unknown;
  every: number;
  timeout: number;
  policy: string;
}>({
  until: callback,
  every: period,
  timeout: timeLimit,
  policy: nonEmptyText,
});

export async function poll<T>(
  runtime: Runtime,
  fn: () => T | PromiseLike<T>,
  options: PollOptions<T>,
): Promise<T> {
  const { until = Boolean, every = 1000, timeout = Infinity, policy } = parseOptions(options, 'poll()');
  callback(fn, 'poll(): fn');
  const ask = async (): Promise<T> => fn();
  const loop = async (): Promise<T> => {
    for (;;) {
      let pause = every;
      let found: { result: T } | undefined;
      try {
        found = { result: await (policy === undefined ? ask() : runtime.runner.run(policy, ask)) };
      } catch (error) {
        // A check that a policy kept from the dependency has found out nothing yet.
        if (!isRefusal(error)) throw error;
        pause = Math.max(every, retryAfter(error));
      }
      if (found && (await until(found.result))) return found.result;
      checkTimeout();
      await sleep(pause);
    }
  };
  // A request's poll gets the time that a shutdown gives the request.
  const signal = sparedUntil(currentScope()) === undefined ? runtime.closingSignal : undefined;
  return runtime.runner.limit('poll', timeout, loop, signal);
}
