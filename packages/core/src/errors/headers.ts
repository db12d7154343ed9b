// Headers come as a `Headers`, a `Map`, axios's own class or a plain object. Reading any of them may throw.

/** An error response with this header set to `false` has been retried further in already. */
export const SHOULD_RETRY_HEADER = 'x-should-retry';

/** The value of a header, which is named in lower case. */
export function headerIn(headers: object | undefined, name: string): string | undefined {
  if (!headers) return undefined;
  try {
    const found: unknown =
      'get' in headers && typeof headers.get === 'function'
        ? (headers as { get(name: string): unknown }).get(name)
        : Object.entries(headers).find(([key]) => key.toLowerCase() === name)?.[1];
    // gRPC's metadata gives a list.
    const value: unknown = Array.isArray(found) ? found[0] : found;
    return typeof value === 'string' || typeof value === 'number' ? String(value).trim() : undefined;
  } catch {
    return undefined;
  }
}

function namesIn(headers: object): string[] {
  try {
    const names =
      'keys' in headers && typeof headers.keys === 'function'
        ? [...(headers as { keys(): Iterable<string> }).keys()]
        : Object.keys(headers);
    return names.map((name) => name.toLowerCase());
  } catch {
    return [];
  }
}

/** Whether the response says when to come back, or that another try is worth it. */
export function invitesRetry(headers: object | undefined): boolean {
  if (!headers) return false;
  if (headerIn(headers, 'retry-after') || headerIn(headers, 'retry-after-ms')) return true;
  // The usual name is asked for outright, since headers that have only `get` cannot be listed.
  return [SHOULD_RETRY_HEADER, ...namesIn(headers)].some(
    (name) => name.endsWith('-should-retry') && headerIn(headers, name)?.toLowerCase() === 'true',
  );
}
