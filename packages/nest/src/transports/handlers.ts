import { Duplex } from 'node:stream';
import { RequestMethod, StreamableFile } from '@nestjs/common';

export interface Class {
  readonly name: string;
  readonly prototype: object;
}

/** `graphql` is a query, mutation or subscription, and `field` any other resolver. */
export type HandlerKind = 'http' | 'rpc' | 'ws' | 'graphql' | 'field' | 'bullmq' | 'schedule';

/** A method that Nest calls for a request, message or job. */
export interface Handler {
  readonly kind: HandlerKind;
  /** The `method` label, where the code fixes it. */
  readonly method?: string | undefined;
  /** The `route` label, where the code fixes it: a message's pattern or a queue's name. */
  readonly pattern?: string | undefined;
  /** Running it twice does no harm, going by what kind of handler it is. */
  readonly safeToRepeat: boolean;
  /** It streams, in or out, for as long as the client likes. */
  readonly endless: boolean;
  /** Nest puts its result into a template. */
  readonly renders?: boolean;
  /** It takes `@Res()`. */
  readonly holdsResponse?: boolean;
}

const SAFE_METHODS: unknown[] = [RequestMethod.GET, RequestMethod.HEAD, RequestMethod.OPTIONS];

const RESPONSE_PARAMETER = '1:';

const ROOT_TYPES: unknown[] = ['Query', 'Mutation', 'Subscription'];
const GRPC_CLIENT_STREAMS: unknown[] = ['rx_stream', 'pt_stream'];
const EVENT_HANDLER = 2;
/** By the values of @nestjs/schedule's `SchedulerType`. */
const SCHEDULES: Record<number, string> = { 1: 'cron', 2: 'timeout', 3: 'interval' };
const ONCE = { safeToRepeat: false, endless: false };

/** Reads the metadata of Nest's packages by its keys, so that none of them has to be installed. */
export function handlerOf(type: Class, key: string | symbol, fn: unknown): Handler | undefined {
  if (typeof fn !== 'function') return undefined;
  const read = (name: string): unknown => Reflect.getMetadata(name, fn);
  if (read('path') !== undefined && read('method') !== undefined) {
    const safeToRepeat = SAFE_METHODS.includes(read('method'));
    return {
      kind: 'http',
      safeToRepeat,
      endless: read('__sse__') === true,
      renders: Boolean(read('__renderTemplate__')),
      holdsResponse: Object.keys((Reflect.getMetadata('__routeArguments__', type, key) ?? {}) as object).some(
        (place) => place.startsWith(RESPONSE_PARAMETER),
      ),
    };
  }
  const resolver = read('graphql:resolver_type');
  if ((resolver ?? read('graphql:resolve_property') ?? read('graphql:resolve_reference')) !== undefined) {
    const kind = ROOT_TYPES.includes(resolver) ? 'graphql' : 'field';
    return { kind, safeToRepeat: resolver !== 'Mutation', endless: resolver === 'Subscription' };
  }
  const patterns = read('microservices:pattern');
  if (patterns !== undefined) {
    const method = read('microservices:handler_type') === EVENT_HANDLER ? 'event' : 'message';
    const all = [patterns].flat() as ({ streaming?: unknown } | null)[];
    const endless = all.some((pattern) => GRPC_CLIENT_STREAMS.includes(pattern?.streaming));
    return { ...ONCE, kind: 'rpc', method, endless, pattern: all.map(textOf).join(',') };
  }
  if (read('websockets:message_mapping') !== undefined)
    return { ...ONCE, kind: 'ws', pattern: textOf(read('message')) };
  const queue = Reflect.getMetadata('bullmq:processor_metadata', type) as { name?: string } | undefined;
  if (queue && key === 'process') return { ...ONCE, kind: 'bullmq', method: 'job', pattern: queue.name };
  const schedule = read('SCHEDULER_TYPE') as number | undefined;
  if (schedule === undefined) return undefined;
  return { kind: 'schedule', method: SCHEDULES[schedule], safeToRepeat: true, endless: false };
}

function textOf(pattern: unknown): string {
  return typeof pattern === 'string' || pattern instanceof RegExp ? String(pattern) : JSON.stringify(pattern);
}

/** Whether a handler has begun to answer through the response, or the request, among its arguments. */
export function hasResponded(args: unknown[]): boolean {
  type Carrier = { headersSent?: unknown; raw?: Carrier; res?: Carrier } | null | undefined;
  return (args as Carrier[]).some((arg) => [arg, arg?.raw, arg?.res].some((it) => it?.headersSent === true));
}

/** Whether it is a file that the application writes into. Closing that fails the writer, who may expect no error. */
export function isBeingFed(value: unknown): boolean {
  return value instanceof StreamableFile && value.getStream() instanceof Duplex;
}

/** Closes the stream of a file that no response will carry. */
export function discardResult(value: unknown): void {
  if (value instanceof StreamableFile)
    value
      .getStream()
      .on('error', () => undefined)
      .destroy();
}
