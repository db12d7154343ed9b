const RESPONSE_BRAND = Symbol.for('nestjs-timebox.http-response-error');

/**
 * An upstream answered with a status outside 200 to 299. It has no `statusCode` on purpose: Nest would send
 * that on as the application's own status.
 */
export class HttpResponseError extends Error {
  override readonly name = 'HttpResponseError';

  constructor(
    readonly status: number,
    readonly headers: Pick<Headers, 'get'> = new Headers(),
  ) {
    super(`The upstream answered with status ${status}`);
  }

  static override [Symbol.hasInstance](value: unknown): boolean {
    return this === HttpResponseError
      ? typeof value === 'object' && value !== null && RESPONSE_BRAND in value
      : Object.prototype.isPrototypeOf.call(this.prototype, value as object);
  }
}

Object.defineProperty(HttpResponseError.prototype, RESPONSE_BRAND, { value: true });

/**
 * Resolves to a `fetch` response whose status is 2xx. For any other it drops the body, which frees the
 * connection, and rejects with an {@link HttpResponseError}.
 */
export async function ensureOk<R extends { ok: boolean; status: number; headers: Pick<Headers, 'get'> }>(
  response: R | PromiseLike<R>,
): Promise<R> {
  const answer = await response;
  if (answer.ok) return answer;
  // Not awaited: cancelling one branch of a cloned body waits for the other.
  (answer as { body?: { cancel?(): Promise<void> } | null }).body?.cancel?.().catch(() => undefined);
  throw new HttpResponseError(answer.status, answer.headers);
}
