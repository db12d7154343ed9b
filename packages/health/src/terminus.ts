import type { HealthIndicatorResult } from '@nestjs/terminus';
import { resultOf, type Report } from './report.js';

/** Hands terminus a report, in the way that its version reads one. */
export type Answer = <Key extends string>(key: Key, report: Report) => HealthIndicatorResult<Key>;

/** Terminus 10 takes whatever an indicator returns for healthy. One that is down must throw. */
const throwIfDown: Answer = (key, report) => {
  const causes = resultOf(key, report);
  if (report.status !== 'down') return causes;
  throw Object.assign(new Error(`${key} is down`), { isHealthCheckError: true, causes });
};

/** By what it exports, since a bundle has no version to read. */
export async function loadAnswer(): Promise<Answer> {
  try {
    const terminus = await import('@nestjs/terminus');
    return 'HealthIndicatorService' in terminus ? resultOf : throwIfDown;
  } catch {
    // The indicator works without it.
    return resultOf;
  }
}
