import { currentScope, followSignal, type Scope } from '../../core/src/index.js';
import { markAborted } from './abort-errors.js';
import { tie } from './tie.js';

export type FetchInput = string | URL | Request;

/** `fetch` does not say when a body has been read, so its signals are followed until the body is collected. */
const bodies = new FinalizationRegistry<() => void>((release) => release());

/**
 * `fetch`, bound to the current scope: when that aborts, so do the request and its body, with the scope's
 * reason. A signal in `init` or in the `Request` works too. Outside a scope it is plain `fetch`.
 */
export function scopedFetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
  const scope = currentScope();
  return scope ? fetchIn(scope, fetch, input, init) : fetch(input, init);
}

export function requestOf(input: FetchInput): Request | undefined {
  return typeof input === 'object' && input !== null && 'url' in input ? input : undefined;
}

export async function fetchIn(
  scope: Scope,
  send: (input: FetchInput, init: RequestInit) => Promise<Response>,
  input: FetchInput,
  init: RequestInit | undefined,
): Promise<Response> {
  if (scope.isAbortedNow()) throw scope.reason;
  const request = requestOf(input);
  const options = copyOf(init, request);
  const { signal, release } = follow(scope, options.signal === undefined ? request?.signal : options.signal);
  try {
    const response = await send(input, { ...options, signal });
    // A test's stand-in for fetch may give anything.
    const body: unknown = (response as Response | undefined)?.body;
    if (typeof body === 'object' && body !== null) bodies.register(body, release);
    else release();
    return response;
  } catch (error) {
    release();
    throw error;
  }
}

function copyOf(init: RequestInit | undefined, request: Request | undefined): RequestInit {
  const copy: Record<string, unknown> = {};
  // Inherited ones too: a Request may serve as the init.
  for (const key in init) copy[key] = init[key as keyof RequestInit];
  if (!request || Object.keys(copy).length > 0) return copy;
  // Any init, and so ours, resets these two.
  return { referrer: request.referrer, referrerPolicy: request.referrerPolicy };
}

/**
 * Not `AbortSignal.any`, which on Node 20 leaks on a long-lived signal and loses an `AbortSignal.timeout`.
 * A function of its own, so that `release` cannot keep the response alive.
 */
function follow(
  scope: Scope,
  own: AbortSignal | null | undefined,
): { signal: AbortSignal; release: () => void } {
  if (own?.aborted) return { signal: own, release: () => undefined };
  const controller = new AbortController();
  const abort = (reason: unknown): void => controller.abort(reason);
  const unfollow = own ? followSignal(own, abort) : undefined;
  const untie = tie(scope, (reason) => {
    markAborted(reason);
    abort(reason);
  });
  return {
    signal: controller.signal,
    release: () => {
      unfollow?.();
      untie();
    },
  };
}
