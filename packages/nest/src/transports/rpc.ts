import { catchError, throwError } from 'rxjs';
import { isRecord, SHOULD_RETRY_HEADER, TimeboxError, withoutStack } from '../../../core/src/index.js';
import { claimed } from './claimed.js';
import { exceptionClasses } from './exception-classes.js';
import { retryAfterSeconds } from './retry-after.js';
import { isMapped, publicPayload, standIn } from './stand-in.js';
import type { Transport } from './transport.js';

/** A reply has no headers, so they go in its body, where the caller's retry reads them like those of HTTP. */
const NO_RETRY = { [SHOULD_RETRY_HEADER]: 'false' };

function mapError(error: unknown, exhausted: boolean): unknown {
  const { rpc } = exceptionClasses;
  if (!rpc || typeof error !== 'object' || error === null) return error;
  if (!(error instanceof TimeboxError)) {
    // It goes on unchanged, for the application's filters. The same object may be thrown again, unretried.
    if (exhausted) claimed.add(error);
    else claimed.delete(error);
    return error;
  }
  const seconds = retryAfterSeconds(error);
  const headers = { ...(exhausted && NO_RETRY), ...(seconds && { 'retry-after': String(seconds) }) };
  const payload = { ...publicPayload(error), ...(Object.keys(headers).length > 0 && { headers }) };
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

export const rpc: Transport = {
  open: (_context, { entry, name }, { runtime }) => ({
    stats: runtime.requestStatsFor('rpc', entry?.method ?? '', entry?.pattern ?? name),
    streams: true,
    mapError,
  }),
  answer(error, host) {
    if (!exceptionClasses.rpc) return throwError(() => error);
    const filter = new exceptionClasses.rpc.BaseRpcExceptionFilter();
    if (error instanceof TimeboxError && !isMapped(error)) return filter.catch(mapError(error, false), host);
    claimed.delete(error as object);
    const shared = error instanceof exceptionClasses.rpc.RpcException;
    return filter
      .catch(error, host)
      .pipe(catchError((reply) => throwError(() => forbidRetry(reply, shared))));
  },
};
