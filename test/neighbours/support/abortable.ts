import { sleep, withTimeout } from 'nestjs-timebox';
import { NEVER } from 'rxjs';

/**
 * Runs `work` in a scope with a minute left, which stays open until `abort()` and the end of the work. `result` is
 * what the work itself comes to, which a caller that timed out never sees.
 */
export function abortable<T>(work: () => PromiseLike<T>): { result: Promise<T>; abort: () => void } {
  let result!: Promise<T>;
  const method = async () => {
    result = (async () => work())();
    await Promise.allSettled([result, sleep('1m')]);
  };
  const subscription = withTimeout('1m', () => {
    void withTimeout('1m', method);
    return NEVER;
  }).subscribe();
  return { result, abort: () => subscription.unsubscribe() };
}
