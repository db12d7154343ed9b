import {
  afterThisJob,
  currentScope,
  followSignal,
  hasScope,
  scopeForRequest,
  type Scope,
} from '../../core/src/index.js';
import { markAborted } from './abort-errors.js';
import { FetchProgress } from './fetch-progress.js';
import { identityOf, originOf, type Outbound } from './outbound.js';
import { noteFailed, tie } from './tie.js';

export type FetchInput = string | URL | Request;

/** `fetch` does not say when a body has been read, so its signals are followed until the body is collected. */
const bodies = new FinalizationRegistry<() => void>((release) => release());

/**
 * `fetch`, bound to the current scope: when that aborts, so do the request and its body, with the scope's
 * reason. A signal in `init` or in the `Request` works too. Outside a scope it is plain `fetch`.
 */
export function scopedFetch(input: string | URL | Request, init?: RequestInit): Promise<Response> {
  return hasScope() ? fetchIn(fetch, input, init) : fetch(input, init);
}

function requestOf(input: FetchInput): Request | undefined {
  return typeof input === 'object' && input !== null && 'url' in input ? input : undefined;
}

export function outboundFor(input: FetchInput, init: RequestInit | undefined): Outbound {
  const request = requestOf(input);
  const target = request?.url ?? (input as string | URL | undefined)?.toString() ?? '';
  return { method: String(init?.method ?? request?.method ?? 'GET'), target, origin: () => originOf(target) };
}

export async function fetchIn(
  send: (input: FetchInput, init: RequestInit | undefined) => Promise<Response>,
  input: FetchInput,
  init: RequestInit | undefined,
): Promise<Response> {
  const outbound = outboundFor(input, init);
  const caller = currentScope();
  caller?.isAbortedNow();
  const scope = scopeForRequest(() => identityOf(outbound), afterThisJob);
  if (!scope) return send(input, init);
  if (scope.aborted) throw scope.reason;
  const request = requestOf(input);
  const options = copyOf(init, request);
  const own = options.signal === undefined ? request?.signal : options.signal;
  const { signal, release, progress } = follow(scope, outbound, own);
  const start = (): Promise<Response> => send(input, { ...options, signal });
  try {
    // The dispatcher beneath must find the clean-up's scope too.
    const response = await (scope === caller ? start() : scope.run(start));
    // A test's stand-in for fetch may give anything.
    const body: unknown = (response as Response | undefined)?.body;
    if (typeof body === 'object' && body !== null) {
      progress.arrived(response, body);
      bodies.register(body, release);
    } else release();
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
  request: Outbound,
  own: AbortSignal | null | undefined,
): { signal: AbortSignal; release: () => void; progress: FetchProgress } {
  const progress = new FetchProgress();
  if (own?.aborted) return { signal: own, release: () => undefined, progress };
  const controller = new AbortController();
  const abort = (reason: unknown): void => controller.abort(reason);
  const unfollow = own ? followSignal(own, abort) : undefined;
  const onAbort = (reason: unknown): void => {
    markAborted(reason);
    progress.onLateRead(() => afterThisJob(() => noteFailed(scope, request)));
    abort(reason);
  };
  const untie = tie(scope, request, onAbort, () => progress.isInFlight);
  return {
    progress,
    signal: controller.signal,
    release: () => {
      unfollow?.();
      untie();
    },
  };
}
