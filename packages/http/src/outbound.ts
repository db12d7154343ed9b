/** A request that is being made, whichever client makes it. */
export interface Outbound {
  readonly method: string;
  /** Its path and query, or its whole URL. */
  readonly target: string;
  /** A function, because most requests never need it parsed. */
  origin(): string | undefined;
  /** By its name in lower case. */
  header?(name: string): unknown;
}

export function originOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).origin : undefined;
}

/** For a request as undici's dispatchers see it. */
export function outboundOf({ method, path, origin }: Record<string, unknown>): Outbound {
  return { method: String(method), target: String(path), origin: () => originOf(String(origin)) };
}

/** Its method and URL, by which a client's own retry is known. */
export function identityOf(request: Outbound): string {
  const { method, target } = request;
  return `${method.toUpperCase()} ${target.startsWith('/') ? (request.origin() ?? '') : ''}${target}`;
}
