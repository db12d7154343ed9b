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

const guarded = new WeakSet<ServerResponse>();

/**
 * A handler that holds the response may still write to it after the error has gone out. Node would throw, from
 * a callback where nothing catches it, so once the response has ended or been cut such writes do nothing.
 */
export function ignoreLateWrites(response: ServerResponse): void {
  if (guarded.has(response)) return;
  guarded.add(response);
  const methods = response as unknown as Record<string, ((...args: unknown[]) => unknown) | undefined>;
  for (const name of WRITERS) {
    const write = methods[name];
    if (!write) continue;
    methods[name] = (...args): unknown =>
      response.writableEnded || response.destroyed ? response : write.apply(response, args);
  }
}
