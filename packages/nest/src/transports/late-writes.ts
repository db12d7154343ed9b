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
  // A middleware may put the real end off. It still has to send the headers, if they are not out.
  let isEnded = false;
  const isLate = (name: string): boolean =>
    response.writableEnded ||
    response.destroyed ||
    (isEnded && (response.headersSent || name === 'write' || name === 'end'));
  for (const name of WRITERS) {
    const write = methods[name];
    if (!write) continue;
    methods[name] = (...args): unknown => {
      if (isLate(name)) return response;
      const result = write.apply(response, args);
      isEnded ||= name === 'end';
      return result;
    };
  }
}

interface Reply {
  raw?: unknown;
  send: (this: unknown, payload: unknown) => unknown;
  code: (this: unknown, status: number) => unknown;
  status: Reply['code'];
}

/**
 * Fastify drops a stream that is sent too late, and leaves it open. And while its hooks hold the error's response, a
 * late handler could still give that the status of a success.
 */
export function guardLateReplies(reply: unknown, response: ServerResponse): void {
  const fastify = reply as Reply;
  if (fastify.raw !== response) return;
  const { send, code } = fastify;
  let isSent = false;
  fastify.status = fastify.code = function (status): unknown {
    return isSent && status < 400 ? this : code.call(this, status);
  };
  fastify.send = function (payload): unknown {
    isSent = true;
    if (!response.writableEnded || !(payload instanceof Readable)) return send.call(this, payload);
    payload.on('error', () => undefined).destroy();
    return this;
  };
}
