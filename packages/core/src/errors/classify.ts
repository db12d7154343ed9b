import { codeOf } from './errors.js';

// Errors are told apart by shape. Those from Node's core fail `instanceof Error` under jest, and anything can be thrown.
interface Shape {
  name?: unknown;
  code?: unknown;
  cause?: unknown;
  status?: unknown;
  statusCode?: unknown;
  headers?: unknown;
  response?: Shape | null;
}

/** How far a chain of `cause`s is followed. It also ends a chain that loops. */
const MAX_CAUSES = 16;

function shapeOf(value: unknown): Shape | undefined {
  return typeof value === 'object' && value !== null ? value : undefined;
}

/** The first defined answer of `read` for the error or one of its causes. */
export function alongCauses<T>(error: unknown, read: (link: unknown) => T | undefined): T | undefined {
  let link = error;
  for (let depth = 0; depth < MAX_CAUSES; depth++) {
    const answer = read(link);
    if (answer !== undefined) return answer;
    link = shapeOf(link)?.cause;
    if (link === undefined) break;
  }
  return undefined;
}

/** Whether the error or one of its causes has this `code` or `name`. */
export function isNamed(error: unknown, text: string): boolean {
  const matches = (link: unknown): true | undefined =>
    shapeOf(link)?.code === text || shapeOf(link)?.name === text || undefined;
  return alongCauses(error, matches) ?? false;
}

/** The HTTP status of an error in the shape of Nest, axios, got or `HttpResponseError`. */
export function statusOf(error: unknown): number | undefined {
  const shape = shapeOf(error);
  return [shape?.status, shape?.statusCode, shape?.response?.status, shape?.response?.statusCode].find(
    (status): status is number => typeof status === 'number' && status >= 100 && status <= 599,
  );
}

/** A header (named in lower case) of the response that the error or one of its causes stands for. */
export function headerOf(error: unknown, name: string): string | undefined {
  return alongCauses(error, (link) => {
    const headers = shapeOf(shapeOf(link)?.response?.headers ?? shapeOf(link)?.headers);
    if (!headers) return undefined;
    const value: unknown =
      'get' in headers && typeof headers.get === 'function'
        ? (headers as { get(name: string): unknown }).get(name)
        : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
    return typeof value === 'string' || typeof value === 'number' ? String(value).trim() : undefined;
  });
}

/** The request itself was wrong: sending it again cannot help, and the upstream is healthy. */
export function isClientError(error: unknown): boolean {
  const status = statusOf(error) ?? 0;
  return status >= 400 && status < 500 && status !== 408 && status !== 429;
}

/** Someone called the work off. An abort whose cause is a time limit is a timeout, not a cancellation. */
export function isCancellation(error: unknown): boolean {
  if (codeOf(error) === 'CANCELLED') return true;
  const shape = shapeOf(error);
  return (shape?.name === 'AbortError' || shape?.code === 'ERR_CANCELED') && !isNamed(error, 'TimeoutError');
}

/** A breaker, bulkhead or rate limit kept the call from running. */
export function isRefusal(error: unknown): boolean {
  const code = alongCauses(error, codeOf);
  return code === 'CIRCUIT_OPEN' || code === 'BULKHEAD_FULL' || code === 'RATE_LIMITED';
}

/** Names an error for a log line. Messages stay out: they often quote arguments. */
export function labelOf(error: unknown): string {
  const shape = shapeOf(error);
  if (!shape) return `a thrown ${typeof error}`;
  const detail = statusOf(error) ?? alongCauses(error, (link) => shapeOf(link)?.code);
  const name = typeof shape.name === 'string' ? shape.name : 'Error';
  const label = typeof detail === 'string' || typeof detail === 'number' ? `${name} ${detail}` : name;
  return label.replace(/[^\w .-]/g, '?').slice(0, 80);
}
