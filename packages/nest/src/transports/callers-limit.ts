import type { IncomingHttpHeaders } from 'node:http';
import type { ModuleSettings } from '../application/options.js';

/** The ms that an HTTP caller says it will wait. Junk counts as nothing said. */
export function callersLimitOf(
  headers: IncomingHttpHeaders,
  { deadlineHeader }: ModuleSettings,
): number | undefined {
  const value = deadlineHeader === undefined ? undefined : headers[deadlineHeader];
  return typeof value === 'string' && /^[1-9]\d{0,14}$/.test(value) ? Number(value) : undefined;
}
