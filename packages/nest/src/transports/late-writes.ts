import type { ServerResponse } from 'node:http';

const WRITERS = [
  'setHeader',
  'setHeaders',
  'appendHeader',
  'removeHeader',
  'writeHead',
  'write',
  'end',
] as const;

/**
 * A handler that holds the response may still write to it after the error has gone out. Node would throw, from
 * a callback where nothing catches it, so once the response has ended such writes do nothing.
 */
export function ignoreLateWrites(response: ServerResponse): void {
  const methods = response as unknown as Record<string, ((...args: unknown[]) => unknown) | undefined>;
  for (const name of WRITERS) {
    const write = methods[name];
    if (!write) continue;
    methods[name] = (...args): unknown => (response.writableEnded ? response : write.apply(response, args));
  }
}
