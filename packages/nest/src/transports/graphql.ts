import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { GraphQLResolveInfo } from 'graphql';
import { TimeboxError, withoutStack } from '../../../core/src/index.js';
import { callersLimitOf } from './callers-limit.js';
import { claimed } from './claimed.js';
import { exceptionClasses } from './exception-classes.js';
import { hasIdempotencyKey } from './idempotency-header.js';
import { PUBLIC_MESSAGES, standIn } from './stand-in.js';
import { hushWithUndefined, type Transport } from './transport.js';

/** The GraphQL error for a policy's error. Any other is left as it is. */
export function toGraphqlError(error: unknown): unknown {
  if (!(error instanceof TimeboxError) || claimed.has(error)) return error;
  const { graphql } = exceptionClasses;
  const message = PUBLIC_MESSAGES[error.code];
  const extensions = { code: error.code };
  // With no module nothing has loaded the class. The executor takes `extensions` from any error.
  const exception = withoutStack(() =>
    // Assigned, since before graphql 16.3 the constructor takes no options.
    Object.assign(new (graphql?.GraphQLError ?? Error)(message), { extensions }),
  );
  // Nest would log it as an unexpected error.
  claimed.add(exception);
  return standIn(exception, error);
}

/** A subscription's errors come out of its iterator, long after the resolver has returned that. */
function mapEvents(events: unknown): unknown {
  if (typeof events !== 'object' || events === null || !(Symbol.asyncIterator in events)) return events;
  const source = (events as AsyncIterable<unknown>)[Symbol.asyncIterator]();
  // Not a generator, which would hold return() back until the next event.
  const mapped: AsyncIterableIterator<unknown> = {
    [Symbol.asyncIterator]: () => mapped,
    next: () =>
      Promise.resolve(source.next()).catch((error) => Promise.reject(toGraphqlError(error) as Error)),
    return: (value: unknown) => source.return?.(value) ?? Promise.resolve({ done: true, value }),
    throw: (error: Error) => source.throw?.(error) ?? Promise.reject(error),
  };
  return mapped;
}

/** The running resolvers of each connection. They share one listener, since a query can have any number. */
const watchers = new WeakMap<Socket, Set<() => void>>();

/** It watches the connection, because a resolver's context has the request but not always the response. */
function watch(socket: Socket, onLeave: () => void): () => void {
  const known = watchers.get(socket);
  const running = known ?? new Set();
  if (!known) {
    watchers.set(socket, running);
    socket.once('close', () => running.forEach((leave) => leave()));
  }
  if (socket.destroyed) onLeave();
  else running.add(onLeave);
  return () => void running.delete(onLeave);
}

export const graphql: Transport = {
  open(context, route, { runtime, settings }) {
    // From the end: a reference resolver has one argument less.
    const [gql, info] = context.getArgs<unknown[]>().slice(-2) as [
      { req?: Partial<IncomingMessage> }?,
      Partial<GraphQLResolveInfo>?,
    ];
    const operation: string = info?.operation?.operation ?? '';
    const field = info?.parentType ? `${info.parentType.name}.${String(info.fieldName)}` : route.name;
    const { socket, headers } = gql?.req ?? {};
    const { abortOnDisconnect } = settings;
    // A query only reads, whichever HTTP method carries it.
    const aborts = abortOnDisconnect === 'safe' ? operation === 'query' : abortOnDisconnect;
    let unwatch: (() => void) | undefined;
    return {
      stats: runtime.requestStatsFor('graphql', operation, field),
      streams: false,
      callersLimit: headers && callersLimitOf(headers, settings),
      hasIdempotencyKey: headers && hasIdempotencyKey(headers, settings),
      watch(caller): void {
        if (aborts && typeof socket?.once === 'function') unwatch = watch(socket, () => caller.left());
      },
      unwatch: () => unwatch?.(),
      hush: hushWithUndefined,
      mayRepeat: () => operation === 'query',
      mapValue: route.endless ? mapEvents : undefined,
      mapError: toGraphqlError,
    };
  },
  answer(error) {
    throw toGraphqlError(error);
  },
};
