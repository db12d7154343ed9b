import { detach, type Scope } from '../../core/src/index.js';

/**
 * Runs a request's callback in the scope that made the request, or in none. A socket calls back in the context of
 * whoever opened it, and a retry or a redirect that began there would share that caller's fate.
 */
export function runAs<T>(owner: Scope | undefined, fn: () => T): T {
  return owner ? owner.run(fn) : detach(fn);
}
