import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import {
  BulkheadFullError,
  CancelledError,
  Shedder,
  withoutStack,
  type Runtime,
  type SheddingSettings,
} from '../../../core/src/index.js';
import { OWN_ROUTE } from '../routes/own-route.js';
import { isGone, isHttp, responseOf } from '../transports/http.js';
import { toHttpException } from '../transports/http-exception.js';

export const NO_SHEDDING = 'nestjs-timebox:no-shedding';

const NAME = 'requests';
const RETRY_AFTER_SECONDS = 1;
const HEALTH_PATH = /^(health([-_]?check)?z?|livez|readyz?|(live|readi)ness)$/i;

/** `stream` waits its turn, and then holds no slot. */
type Treatment = 'exempt' | 'stream' | 'ordinary';

/** A request of Express or of Fastify. */
interface Routed {
  route?: { path?: unknown };
  routeOptions?: { url?: unknown };
}

/** A probe that is refused gets the instance restarted, just when it is needed. */
function isHealthRoute(type: object, handler: object, request: Routed): boolean {
  const injected = (Reflect.getMetadata('design:paramtypes', type) ?? []) as (
    { name?: string } | undefined
  )[];
  if (injected.some((it) => it?.name === 'HealthCheckService')) return true;
  const paths = [type, handler].flatMap((it): unknown => Reflect.getMetadata('path', it) ?? []);
  // Only the request knows the whole route, with what RouterModule has put before it.
  paths.push(request.route?.path ?? request.routeOptions?.url);
  return paths.flatMap((path) => String(path).split('/')).some((segment) => HEALTH_PATH.test(segment));
}

/** The first guard of all. It keeps HTTP requests waiting while the event loop is behind, and refuses the rest. */
export class SheddingGuard implements CanActivate {
  private readonly shedder: Shedder;
  /** By class and handler. */
  private readonly treatments = new WeakMap<object, WeakMap<object, Treatment>>();
  private readonly pipelined = new WeakMap<Socket, Set<() => void>>();

  constructor(
    private readonly runtime: Runtime,
    settings: SheddingSettings,
  ) {
    this.shedder = runtime.states.claim(
      Shedder,
      { ...settings, shared: false },
      { name: NAME, inline: false },
    );
  }

  canActivate(context: ExecutionContext): true | Promise<true> {
    const treatment = isHttp(context) ? this.treatmentOf(context) : 'exempt';
    if (treatment === 'exempt') return true;
    const response = responseOf(context) as ServerResponse;
    if (this.shedder.isOpen()) {
      if (this.hold(response, treatment)) this.shedder.occupy();
      return true;
    }
    return new Promise((resolve, reject) => {
      this.shedder.enqueue({
        admit: () => {
          if (isGone(response))
            reject(toHttpException(withoutStack(() => new CancelledError('The client has left'))));
          else resolve(true);
          return this.hold(response, treatment);
        },
        refuse: () => reject(this.refusal(context, response)),
      });
    });
  }

  /** Returns whether the request takes a slot. It keeps that until its response ends or becomes a download. */
  private hold(response: ServerResponse, treatment: Treatment): boolean {
    if (treatment === 'stream' || isGone(response)) return false;
    const { socket } = response.req;
    if (socket.destroyed) return false;
    // A pipelined response has no socket yet, and does not hear of its closing.
    const pipelined = response.socket === null ? this.releasesOf(socket) : undefined;
    let holds = true;
    const release = (): void => {
      if (holds) this.shedder.release();
      holds = false;
      pipelined?.delete(release);
    };
    pipelined?.add(release);
    response.on('close', release).on('pipe', release);
    return true;
  }

  private releasesOf(socket: Socket): Set<() => void> {
    const known = this.pipelined.get(socket);
    if (known) return known;
    const releases = new Set<() => void>();
    this.pipelined.set(socket, releases);
    socket.once('close', () => releases.forEach((release) => release()));
    return releases;
  }

  private refusal(context: ExecutionContext, response: ServerResponse): Error {
    const error = withoutStack(() => new BulkheadFullError(NAME));
    const operation = `${context.getClass().name}.${context.getHandler().name}`;
    this.runtime.emit({ type: 'rejected', operation, attempt: 1, name: NAME, error });
    if (!response.headersSent) response.setHeader('Retry-After', RETRY_AFTER_SECONDS);
    return toHttpException(error);
  }

  private treatmentOf(context: ExecutionContext): Treatment {
    const [type, handler] = [context.getClass(), context.getHandler()];
    let byHandler = this.treatments.get(type);
    if (!byHandler) this.treatments.set(type, (byHandler = new WeakMap()));
    let treatment = byHandler.get(handler);
    if (treatment) return treatment;
    const isMarked =
      Reflect.hasMetadata(OWN_ROUTE, type) ||
      [type, handler].some((it) => Reflect.hasMetadata(NO_SHEDDING, it));
    if (isMarked || isHealthRoute(type, handler, context.switchToHttp().getRequest())) treatment = 'exempt';
    else treatment = Reflect.hasMetadata('__sse__', handler) ? 'stream' : 'ordinary';
    byHandler.set(handler, treatment);
    return treatment;
  }
}
