import { RequestMethod, StreamableFile } from '@nestjs/common';
import type { Class } from './declarations.js';

/** A method that Nest calls for a request, message or job. */
export interface Handler {
  /** Running it twice does no harm, going by what kind of handler it is. */
  readonly safeToRepeat: boolean;
  /** It streams server-sent events for as long as the client listens. */
  readonly endless: boolean;
}

const SAFE_METHODS: unknown[] = [RequestMethod.GET, RequestMethod.HEAD, RequestMethod.OPTIONS];

/** Reads the metadata of Nest's packages by its keys, so that none of them has to be installed. */
export function handlerOf(type: Class, fn: unknown): Handler | undefined {
  if (typeof fn !== 'function') return undefined;
  const read = (key: string): unknown => Reflect.getMetadata(key, fn);
  if (read('path') !== undefined && read('method') !== undefined) {
    return { safeToRepeat: SAFE_METHODS.includes(read('method')), endless: read('__sse__') === true };
  }
  const resolver = read('graphql:resolver_type');
  if (resolver !== undefined || read('graphql:resolve_property') !== undefined) {
    return { safeToRepeat: resolver !== 'Mutation', endless: resolver === 'Subscription' };
  }
  const isMessage =
    read('microservices:pattern') !== undefined || read('websockets:message_mapping') !== undefined;
  const isJob = fn.name === 'process' && Reflect.hasMetadata('bullmq:processor_metadata', type);
  if (isMessage || isJob) return { safeToRepeat: false, endless: false };
  return read('SCHEDULER_TYPE') === undefined ? undefined : { safeToRepeat: true, endless: false };
}

/** Whether a handler has begun to answer through the response, or the request, among its arguments. */
export function hasResponded(args: unknown[]): boolean {
  type Carrier = { headersSent?: unknown; raw?: Carrier; res?: Carrier } | null | undefined;
  return (args as Carrier[]).some((arg) => [arg, arg?.raw, arg?.res].some((it) => it?.headersSent === true));
}

/** Closes the stream of a file that no response will carry. */
export function discardResult(value: unknown): void {
  if (value instanceof StreamableFile)
    value
      .getStream()
      .on('error', () => undefined)
      .destroy();
}
