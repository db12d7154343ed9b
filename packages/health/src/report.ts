import type { HealthIndicatorResult } from '@nestjs/terminus';
import { isRecord, TimeoutError } from '../../core/src/index.js';
import { saysDown } from './says-down.js';

/** What the health route says of one check. */
export interface Report {
  status: string;
  [detail: string]: unknown;
}

/** Worst first. Only terminus 12 has `degraded`. */
const STATUSES = ['down', 'degraded', 'up'];

function isReport(value: unknown): value is Report {
  return isRecord(value) && STATUSES.includes(value.status as string);
}

export function reportOfValue(value: unknown): Report {
  const report = summaryOf(value);
  return saysDown(value) ? { ...report, status: 'down' } : report;
}

/** A terminus indicator's result speaks for itself. Any other value may be data, and stays out. */
function summaryOf(value: unknown): Report {
  if (isReport(value)) return { status: value.status === 'down' ? 'down' : 'up' };
  const parts = isRecord(value) ? Object.values(value) : [];
  if (!parts.every(isReport) || !parts[0]) return { status: 'up' };
  if (parts.length === 1) return parts[0];
  const worst = STATUSES.find((status) => parts.some((part) => part.status === status));
  return { status: worst as string, details: value };
}

/** Health routes are often public, and an error's message names hosts, users and queries. */
export function reportOfError(error: unknown): Report {
  const message =
    error instanceof TimeoutError ? `Timed out after ${error.timeoutMs} ms` : 'The check failed';
  return { status: 'down', message };
}

/** A copy, since many requests share one report. */
export function resultOf<Key extends string>(key: Key, report: Report): HealthIndicatorResult<Key> {
  return { [key]: { ...report } } as HealthIndicatorResult<Key>;
}
