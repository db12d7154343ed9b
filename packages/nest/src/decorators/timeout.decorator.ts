import { isRecord, POLICIES, refuse, type Duration, type TimeoutOptions } from '../../../core/src/index.js';
import { decorator, type PolicyDecorator } from './policy-decorator.js';

/**
 * Limits each attempt. At the limit the caller gets a `TimeoutError` and `currentSignal()` aborts.
 *
 * Not to be confused with `Timeout` from `@nestjs/schedule`, which runs a method once after a delay.
 *
 * @param duration - Default: the module's `defaults.timeout`, else 30 s.
 */
export function Timeout(duration?: Duration, options: TimeoutOptions = {}): PolicyDecorator {
  return decorator('Timeout', (place) => {
    if (!isRecord(options)) refuse(`${place}: options`, options, 'an object of options');
    return { layer: { timeout: POLICIES.timeout.parse({ ...options, duration }, place) } };
  });
}

/** Lifts the limit that a method would have from its class, its named policy or `requestTimeout`. */
export function NoTimeout(): PolicyDecorator {
  return decorator('NoTimeout', () => ({ layer: { timeout: false } }));
}
