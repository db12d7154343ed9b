import { decorator, type PolicyDecorator } from './policy-decorator.js';

/**
 * Runs a method outside its caller's scope: no deadline or cancellation of the caller reaches it. For work that
 * callers share, such as a token refresh, and for work that is started and not awaited.
 */
export function Detached(): PolicyDecorator {
  return decorator('Detached', () => ({ detached: true }));
}
