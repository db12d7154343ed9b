import type { IncomingHttpHeaders } from 'node:http';
import type { ModuleSettings } from '../application/options.js';

export function hasIdempotencyKey(
  headers: IncomingHttpHeaders,
  { idempotencyHeader }: ModuleSettings,
): boolean {
  return idempotencyHeader !== undefined && Object.hasOwn(headers, idempotencyHeader);
}
