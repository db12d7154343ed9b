import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';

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

/** Fastify drops a stream that is sent too late, and leaves it open. */
export function destroyLateStreams(reply: unknown, response: ServerResponse): void {
  const fastify = reply as { raw?: unknown; send: (this: unknown, payload: unknown) => unknown };
  if (fastify.raw !== response) return;
  const { send } = fastify;
  fastify.send = function (payload): unknown {
    if (!response.writableEnded || !(payload instanceof Readable)) return send.call(this, payload);
    payload.on('error', () => undefined).destroy();
    return this;
  };
}
