import * as common from '@nestjs/common';
import { catchError, throwError, type Observable } from 'rxjs';
import {
  isRecord,
  SHOULD_RETRY_HEADER,
  TimeboxError,
  withoutStack,
  type RequestStats,
  type Runtime,
} from '../../../core/src/index.js';
import { claimed } from './claimed.js';
import { exceptionClasses } from './exception-classes.js';
import { settleOnce } from './rabbitmq.js';
import { retryAfterSeconds } from './retry-after.js';
import type { Route } from './route.js';
import { isMapped, publicPayload, standIn } from './stand-in.js';
import { hushWithUndefined, type Transport } from './transport.js';

/** A reply has no headers, so they go in its body, where the caller's retry reads them like those of HTTP. */
const NO_RETRY = { [SHOULD_RETRY_HEADER]: 'false' };

/** The error goes on unchanged, for the application's filters. The same object may be thrown again, unretried. */
export function claimIfExhausted(error: unknown, exhausted: boolean): unknown {
  if (typeof error !== 'object' || error === null) return error;
  if (exhausted) claimed.add(error);
  else claimed.delete(error);
  return error;
}

/**
 * An object that Nest knows as its own reply to an unexpected error. Its RabbitMQ server nacks only those, under
 * `nackOnInternalError`. Nest 10 has neither that option nor the class that keeps this out of the log.
 */
function internalErrorReply(): object {
  const { IntrinsicException } = common as Partial<typeof common>;
  let reply = {};
  if (!IntrinsicException || !exceptionClasses.rpc) return reply;
  new exceptionClasses.rpc.BaseRpcExceptionFilter()
    .handleUnknownError(
      withoutStack(() => new IntrinsicException()),
      'error',
    )
    .subscribe({ error: (made: object) => (reply = made) });
  return reply;
}

function mapError(error: unknown, exhausted: boolean): unknown {
  const { rpc } = exceptionClasses;
  if (!rpc || !(error instanceof TimeboxError)) return claimIfExhausted(error, exhausted);
  const seconds = retryAfterSeconds(error);
  const headers = { ...(exhausted && NO_RETRY), ...(seconds && { 'retry-after': String(seconds) }) };
  // A message that a shutdown has cancelled stays unacknowledged, so that the broker delivers it again.
  const reply = error.code === 'CANCELLED' ? {} : internalErrorReply();
  const payload = Object.assign(reply, publicPayload(error), Object.keys(headers).length > 0 && { headers });
  return standIn(
    withoutStack(() => new rpc.RpcException(payload)),
    error,
  );
}

function forbidRetry(reply: unknown, shared: boolean): unknown {
  // An Error here is a signal to the transport, such as Kafka's to deliver the message again.
  if (!isRecord(reply) || reply instanceof Error) return reply;
  if (reply.headers !== undefined && !isRecord(reply.headers)) return reply;
  // A reply that Nest has made stays the same object, by which its RabbitMQ server knows it.
  return Object.assign(shared ? { ...reply } : reply, { headers: { ...reply.headers, ...NO_RETRY } });
}

export function rpcStats({ entry, name }: Route, runtime: Runtime): RequestStats {
  return runtime.requestStatsFor('rpc', entry?.method ?? '', entry?.pattern ?? name);
}

/** How a transport on Nest's microservices says things in a reply. */
interface Wording {
  map(error: TimeboxError): unknown;
  /** `shared` says that the reply is the application's own object. */
  forbidRetry(reply: unknown, shared: boolean): unknown;
}

export function answerRpc(error: unknown, host: common.ArgumentsHost, wording: Wording): Observable<unknown> {
  if (!exceptionClasses.rpc) return throwError(() => error);
  const filter = new exceptionClasses.rpc.BaseRpcExceptionFilter();
  if (error instanceof TimeboxError && !isMapped(error)) return filter.catch(wording.map(error), host);
  claimed.delete(error as object);
  const shared = error instanceof exceptionClasses.rpc.RpcException;
  return filter
    .catch(error, host)
    .pipe(catchError((reply) => throwError(() => wording.forbidRetry(reply, shared))));
}

export const rpc: Transport = {
  open(context, route, { runtime }) {
    settleOnce(context.getArgByIndex(1));
    return {
      stats: rpcStats(route, runtime),
      streams: true,
      outlivesCaller: true,
      hush: hushWithUndefined,
      mapError,
    };
  },
  answer: (error, host) =>
    answerRpc(error, host, { map: (unmapped) => mapError(unmapped, false), forbidRetry }),
};
