import type { EventEmitter } from 'node:events';
import type { ArgumentsHost } from '@nestjs/common';
import { EMPTY, of } from 'rxjs';
import {
  isRecord,
  SHOULD_RETRY_HEADER,
  TimeboxError,
  withoutStack,
  type RequestStats,
} from '../../../core/src/index.js';
import { exceptionClasses } from './exception-classes.js';
import { KeptMessages } from './grpc-messages.js';
import { retryAfterSeconds } from './retry-after.js';
import type { Route } from './route.js';
import { answerRpc, claimIfExhausted, rpcStats } from './rpc.js';
import { isMapped, PUBLIC_MESSAGES, standIn } from './stand-in.js';
import { hushWithUndefined, type Caller, type Exchange, type Transport } from './transport.js';

const DEADLINE_EXCEEDED = 4;
const UNAVAILABLE = 14;

/** The caller's timer and ours are set for one moment, by different clocks. */
const DEADLINE_SLACK = 25;

interface Metadata {
  set(key: string, value: string): void;
  clone(): Metadata;
}

/** A call of @grpc/grpc-js, as its server hands it over. */
interface GrpcCall extends EventEmitter {
  readonly cancelled: boolean;
  readonly metadata: Metadata;
  getDeadline(): Date | number;
}

/** Third after a request or a stream of them, and first for `@GrpcStreamCall`. */
function callOf(host: ArgumentsHost): GrpcCall | undefined {
  const args = host.getArgs<(Partial<GrpcCall> | undefined)[]>();
  return [args[2], args[0]].find((arg) => typeof arg?.getDeadline === 'function') as GrpcCall | undefined;
}

export function isGrpc(host: ArgumentsHost): boolean {
  return callOf(host) !== undefined;
}

/** Through the request's own class, so that the library need not be loaded. */
function trailersFor(
  call: GrpcCall,
  entries: Record<string, string | false | undefined>,
  given?: unknown,
): Metadata {
  const type = call.metadata.constructor as new () => Metadata;
  const trailers = given instanceof type ? given.clone() : new type();
  for (const [key, value] of Object.entries(entries)) if (value) trailers.set(key, value);
  return trailers;
}

function statusOf(error: TimeboxError, call: GrpcCall, exhausted: boolean): object {
  const message = PUBLIC_MESSAGES[error.code];
  const metadata = trailersFor(call, {
    [SHOULD_RETRY_HEADER]: exhausted && 'false',
    'retry-after': retryAfterSeconds(error)?.toString(),
  });
  return {
    code: error.code === 'TIMEOUT' ? DEADLINE_EXCEEDED : UNAVAILABLE,
    message,
    details: message,
    metadata,
  };
}

function mapError(error: unknown, call: GrpcCall, exhausted: boolean): unknown {
  const { rpc } = exceptionClasses;
  if (!rpc || !(error instanceof TimeboxError)) return claimIfExhausted(error, exhausted);
  return standIn(
    withoutStack(() => new rpc.RpcException(statusOf(error, call, exhausted))),
    error,
  );
}

/**
 * Sends the error of a `@GrpcStreamCall`, which Nest 10 would leave as an unhandled rejection. Returns false for any
 * other kind of handler.
 */
function failRawCall(host: ArgumentsHost, error: TimeboxError): boolean {
  const [call, callback] = host.getArgs<[GrpcCall, ((status: object) => void)?]>();
  if (call !== callOf(host)) return false;
  const status = statusOf(error, call, false);
  if (typeof callback === 'function') callback(status);
  else call.emit('error', status);
  return true;
}

/** Sends the error of a two-way stream whose handler has not run. Returns false for any other kind. */
function failUnopenedStream(call: GrpcCall, error: TimeboxError): boolean {
  if (!('write' in call && 'read' in call)) return false;
  try {
    call.emit('error', statusOf(error, call, false));
  } catch {
    // gRPC's own listener has sent the status by now. That of Nest 11 throws if the client has finished sending.
  }
  return true;
}

class GrpcExchange implements Exchange {
  readonly streams = true;
  readonly hasCaller = true;
  readonly hush = hushWithUndefined;
  private readonly call: GrpcCall;
  private readonly messages: KeptMessages | undefined;
  private onCancelled: (() => void) | undefined = undefined;

  constructor(
    private readonly host: ArgumentsHost,
    private readonly route: Route,
    readonly stats: RequestStats,
    readonly outlivesCaller: boolean,
  ) {
    this.call = callOf(host) as GrpcCall;
    this.messages = route.operation && KeptMessages.within(host.getArgs());
  }

  get callersLimit(): number {
    return Math.max(Number(this.call.getDeadline()) - Date.now(), 1);
  }

  /** A stream from the client lasts as long as the client likes. */
  get parting(): 'leave' | undefined {
    return this.route.endless ? 'leave' : undefined;
  }

  watch(caller: Caller): void {
    this.onCancelled = (): void => {
      if (this.callersLimit <= DEADLINE_SLACK) caller.gaveUp();
      if (!this.outlivesCaller) caller.left();
    };
    if (this.call.cancelled) this.onCancelled();
    else this.call.once('cancelled', this.onCancelled);
  }

  unwatch(): void {
    this.messages?.release();
    if (this.onCancelled) this.call.off('cancelled', this.onCancelled);
  }

  absorbs(error: unknown): boolean {
    return this.call.cancelled || failRawCall(this.host, error as TimeboxError);
  }

  mapError(error: unknown, exhausted: boolean): unknown {
    return mapError(error, this.call, exhausted);
  }
}

export const grpc: Transport = {
  // Any method may be a write, so `'safe'` cancels none.
  open: (context, route, { runtime, settings }) =>
    new GrpcExchange(context, route, rpcStats(route, runtime), settings.abortOnDisconnect !== true),
  answer(error, host) {
    const call = callOf(host) as GrpcCall;
    if (error instanceof TimeboxError && !isMapped(error)) {
      if (failRawCall(host, error)) return of(undefined);
      if (failUnopenedStream(call, error)) return EMPTY;
    }
    return answerRpc(error, host, {
      map: (unmapped) => mapError(unmapped, call, false),
      forbidRetry(reply) {
        if (!isRecord(reply)) return reply;
        const metadata = trailersFor(call, { [SHOULD_RETRY_HEADER]: 'false' }, reply.metadata);
        return { ...reply, message: reply.message, metadata };
      },
    });
  },
};
