import type { ServerResponse } from 'node:http';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const isStream = (payload: unknown): boolean => {
  const { pipe, getReader, arrayBuffer } = (payload ?? {}) as Record<string, unknown>;
  return [pipe, getReader, arrayBuffer].some((member) => typeof member === 'function');
};

/**
 * Tells when a handler that holds the response has handed over all of it. Node knows only later, if a middleware or
 * one of Fastify's hooks first compresses the body or saves a session.
 */
export function onWholeAnswer(reply: unknown, response: ServerResponse, listener: () => void): void {
  const isFastify = reply !== response;
  const methods = reply as Record<'send' | 'end', Method | undefined>;
  const name = isFastify ? 'send' : 'end';
  const original = methods[name];
  if (!original || (!isFastify && !Object.hasOwn(response, 'end'))) return;
  methods[name] = function (...args): unknown {
    if (!isStream(args[0])) listener();
    return original.apply(this, args);
  };
}
