import { IncomingMessage, METHODS, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { ArgumentsHost } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import type { Subscriber } from 'rxjs';
import { SHOULD_RETRY_HEADER, TimeboxError, type RequestStats } from '../../../core/src/index.js';
import type { Application } from '../application/application.js';
import type { Route } from './route.js';
import { callersLimitOf } from './callers-limit.js';
import { toHttpException } from './http-exception.js';
import { hasIdempotencyKey } from './idempotency-header.js';
import { guardLateReplies, ignoreLateWrites } from './late-writes.js';
import { onWholeAnswer } from './own-answer.js';
import { retryAfterSeconds } from './retry-after.js';
import { hushWithUndefined, type Caller, type Exchange, type Transport } from './transport.js';
import { removePartOnClose, removeUploads } from './uploads.js';

/** An Express or a Fastify request. */
interface Request extends Pick<IncomingMessage, 'method' | 'headers' | 'socket'> {
  route?: { path?: unknown };
  routeOptions?: { url?: string };
}

const KNOWN_METHODS = new Set<unknown>(METHODS);
const SAFE_METHODS = new Set<unknown>(['GET', 'HEAD', 'OPTIONS']);

/** Node's response: Express's is one, Fastify's holds one. */
export function responseOf(host: ArgumentsHost): ServerResponse | undefined {
  const response = host.getArgByIndex<ServerResponse | { raw?: ServerResponse } | undefined>(1);
  // Express gives each response a shape of its own, which makes every property read on it slow.
  return response instanceof ServerResponse
    ? response
    : (response?.raw ?? (response as ServerResponse | undefined));
}

/** Some libraries' contexts say `'http'`, Nest's default, and carry something else. */
export function isHttp(host: ArgumentsHost): boolean {
  if (host.getType() !== 'http') return false;
  const request = host.getArgByIndex<Request | undefined>(0);
  const response = responseOf(host);
  if (request && response instanceof ServerResponse) return true;
  // HTTP/2, and the stand-ins of tests and serverless adapters.
  return (
    typeof (response as Partial<ServerResponse> | undefined)?.setHeader === 'function' &&
    typeof request?.headers === 'object'
  );
}

function mapError(error: unknown, response: ServerResponse): unknown {
  if (!(error instanceof TimeboxError)) return error;
  const seconds = retryAfterSeconds(error);
  if (seconds && !response.headersSent) response.setHeader('Retry-After', seconds);
  return toHttpException(error);
}

export function isGone(response: ServerResponse): boolean {
  // HTTP/2 has it on the stream.
  return response.destroyed || (response as { stream?: { destroyed?: boolean } }).stream?.destroyed === true;
}

/** Ends a response that has begun, in a way that no client takes for its end. */
function breakOff(response: ServerResponse, reason: unknown): void {
  if (response.writableEnded || isGone(response)) return;
  if (response.req.httpVersionMajor !== 1) return void response.destroy(reason as Error);
  // With neither chunks nor a length, an orderly close is how a body ends.
  if (!response.chunkedEncoding && !response.hasHeader('content-length')) resetConnection(response.socket);
  response.destroy();
}

function resetConnection(socket: Socket | null): void {
  try {
    socket?.resetAndDestroy();
  } catch {
    // Only plain TCP can be reset. TLS shows a cut by its missing close_notify.
  }
}

/** Nearly every handler has one method and one template, so the counts that it used last are the ones. */
function statsOf(request: Request, route: Route, { runtime }: Application): RequestStats {
  const found = request.route?.path ?? request.routeOptions?.url;
  const template = typeof found === 'string' ? found : route.name;
  const last = route.lastStats;
  if (last && last.method === request.method && last.route === template) return last;
  // HTTP/2 lets a client invent methods.
  const method = KNOWN_METHODS.has(request.method) ? (request.method as string) : 'OTHER';
  return (route.lastStats = runtime.requestStatsFor('http', method, template));
}

class HttpExchange implements Exchange {
  readonly stats: RequestStats;
  readonly streams: boolean;
  private onClose: (() => void) | undefined = undefined;
  private isHandedOver = false;

  constructor(
    private readonly request: Request,
    /** The platform's own object. */
    private readonly reply: unknown,
    private readonly response: ServerResponse,
    private readonly route: Route,
    private readonly application: Application,
  ) {
    this.stats = statsOf(request, route, application);
    this.streams = route.endless;
  }

  get callersLimit(): number | undefined {
    const { settings } = this.application;
    return settings.deadlineHeader === undefined ? undefined : callersLimitOf(this.request.headers, settings);
  }

  get hasIdempotencyKey(): boolean {
    return hasIdempotencyKey(this.request.headers, this.application.settings);
  }

  get isAnswered(): boolean {
    return this.isHandedOver || this.response.writableEnded;
  }

  get hasBegun(): boolean {
    return this.response.headersSent;
  }

  get isServed(): boolean {
    return this.application.serverWillWait && !this.isAnswered && !isGone(this.response);
  }

  /** The server would wait for an event stream without end. */
  get parting(): 'cancel' | undefined {
    return this.streams ? 'cancel' : undefined;
  }

  watch(caller: Caller): void {
    const { request, response } = this;
    const { abortOnDisconnect } = this.application.settings;
    // The response's 'close': the request's fires as soon as its body has been read.
    this.onClose = (): void => {
      if (this.isAnswered) caller.answered();
      else if (abortOnDisconnect === 'safe' ? SAFE_METHODS.has(request.method) : abortOnDisconnect)
        caller.left();
    };
    if (this.route.entry?.holdsResponse)
      onWholeAnswer(this.reply, response, () => (this.isHandedOver = true));
    if (isGone(response)) this.onClose();
    else response.on('close', this.onClose);
  }

  unwatch(): void {
    if (this.onClose) this.response.off('close', this.onClose);
  }

  cut(reason: unknown): void {
    // Nest itself sends an event stream its error, as the last event.
    if (!this.streams && this.response.headersSent && !this.isAnswered) breakOff(this.response, reason);
  }

  answersEarly(): () => void {
    const { response } = this;
    const { statusCode } = response;
    ignoreLateWrites(response);
    // An interceptor stores the response's status with the result, and would replay a success as a 504.
    return () => {
      if (response.headersSent && response.statusCode >= 400) response.statusCode = statusCode;
    };
  }

  withStatus(fn: (status: number) => void): void {
    const { response } = this;
    // A stand-in has no socket, nor has a pipelined response that waits its turn. Neither is sure to tell of its end.
    if (response.headersSent || !response.socket || isGone(response)) return fn(response.statusCode);
    const onEnd = (): void => {
      response.off('finish', onEnd).off('close', onEnd);
      fn(response.statusCode);
    };
    response.on('finish', onEnd).on('close', onEnd);
  }

  absorbs(error: unknown): boolean {
    this.cut(error);
    return isGone(this.response) || this.isHandedOver || (this.response.headersSent && !this.streams);
  }

  hush(subscriber: Subscriber<unknown>): void {
    ignoreLateWrites(this.response);
    if (this.streams) subscriber.complete();
    // A template would fail without its data, so Nest is left waiting. That holds nothing but garbage.
    else if (!this.route.entry?.renders) hushWithUndefined(subscriber);
  }

  discardInput(): void {
    removeUploads(this.request);
  }

  mayRepeat(): boolean {
    return SAFE_METHODS.has(this.request.method) && !this.response.headersSent && !this.isHandedOver;
  }

  mapError(error: unknown, exhausted: boolean): unknown {
    const { response } = this;
    if (error instanceof TimeboxError) {
      ignoreLateWrites(response);
      guardLateReplies(this.reply, response);
      if (this.request instanceof IncomingMessage) removePartOnClose(this.request);
    }
    if (exhausted && !response.headersSent) response.setHeader(SHOULD_RETRY_HEADER, 'false');
    return mapError(error, response);
  }

  /** A closing server drops idle connections once. It waits out the keep-alive of one that turns idle later. */
  closing(): void {
    const { request, response } = this;
    // An HTTP/2 connection carries other requests too.
    if (response.req.httpVersionMajor !== 1) return;
    if (!response.headersSent) response.setHeader('Connection', 'close');
    // For a response that has begun, and for an event stream, to which Nest gives a header of its own.
    const socket = request.socket as Socket & { server?: Server };
    response.once(
      'finish',
      () => (this.streams || socket.server?.listening === false) && socket.destroySoon(),
    );
  }
}

export const http: Transport = {
  open: (context, route, application) =>
    new HttpExchange(
      context.getArgByIndex(0),
      context.getArgByIndex(1),
      responseOf(context) as ServerResponse,
      route,
      application,
    ),
  answer(error, host, { httpAdapter }) {
    const response = responseOf(host) as ServerResponse;
    if (response.headersSent) breakOff(response, error);
    else new BaseExceptionFilter(httpAdapter).catch(mapError(error, response), host);
  },
};
