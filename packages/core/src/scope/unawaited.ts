import { AsyncLocalStorage } from 'node:async_hooks';
import { config } from 'rxjs';
import { isOrWraps, looksLikeAbort } from '../errors/classify.js';
import { isObject, propertyOf } from '../errors/fields.js';
import type { AbortReports } from './abort-reports.js';
import { isContextAMap } from './context-kind.js';
import { interceptRejections } from './intercept-rejections.js';

// An abort fails all work in its scope, also work that nobody awaits. Node and rxjs would end the process for that.

/** What this file reads of a scope. */
interface AbortedScope {
  readonly operation: string;
  readonly aborted: boolean;
  readonly reason: unknown;
  readonly host: { readonly abortReports: AbortReports };
}

/** What is known of an abort's reason. It holds no scope, because users keep errors. */
interface Abort {
  readonly operation: string;
  readonly reports: AbortReports;
  /** A call's own timeout, which its caller gets too. For the caller it is an ordinary failure. */
  readonly isOwnTimeout: boolean;
  readonly message: unknown;
  readonly storage: { getStore(): AbortedScope | undefined };
}

interface Registry {
  readonly aborts: WeakMap<object, Abort>;
  /** The promises of cancelled calls, each with what reports it. */
  readonly calls: WeakMap<object, () => void>;
  /** Has the reason while a scope's signal aborts. */
  readonly aborting: AsyncLocalStorage<unknown>;
  storage: Abort['storage'];
}

const REGISTRY = Symbol.for('nestjs-timebox.aborts.v1');
let registry: Registry | undefined;

/** Nothing is patched until the first abort. From then on it stays, since cancelled work may fail after `app.close()`. */
function open(storage: Abort['storage']): Registry {
  const opened = interceptRejections<Registry>(REGISTRY, reportIfCancellation, {
    aborts: new WeakMap(),
    calls: new WeakMap(),
    aborting: new AsyncLocalStorage(),
    storage,
  });
  opened.storage = storage;
  const { onUnhandledError } = config;
  config.onUnhandledError = (error: unknown): void => {
    const report = reportIfCancellation(error);
    if (report) report();
    else if (onUnhandledError) onUnhandledError(error);
    else throw error;
  };
  return opened;
}

/** Notes the reason of a scope that has just aborted. The first scope to have it is the one that logs name. */
export function registerAbort(scope: AbortedScope, isOwnTimeout: boolean, storage: Abort['storage']): void {
  const { aborts } = (registry ??= open(storage));
  const { reason, operation, host } = scope;
  if (isObject(reason) && !aborts.has(reason))
    aborts.set(reason, {
      operation,
      reports: host.abortReports,
      isOwnTimeout,
      message: propertyOf(reason, 'message'),
      storage,
    });
}

/** Whether a scope has been aborted with this very error. */
export function isAbortReason(error: unknown): boolean {
  return registry?.aborts.has(error as object) === true;
}

/** Undoes what a library has written into the message of an abort's reason, which all of the scope's work shares. */
export function restoreAbortMessage(error: unknown): void {
  const message = registry?.aborts.get(error as object)?.message;
  if (typeof message === 'string') Reflect.set(error as object, 'message', message);
}

/** Says that an error which names `object`, such as a response that was cut short, comes from the abort. */
export function registerCutObject(object: object, reason: unknown): void {
  const abort = registry?.aborts.get(reason as object);
  if (abort) registry?.aborts.set(object, abort);
}

/** Aborts a scope's signal. */
export function abortSignal(controller: AbortController, reason: unknown): void {
  // Where the context is a map, a promise that a listener rejects is reported in the listener's context, which is
  // outside the scope. Elsewhere it is reported in the context that made it, and a second storage would slow the process.
  if (isContextAMap && registry) registry.aborting.run(reason, () => controller.abort(reason));
  else controller.abort(reason);
}

/** What logs and counts that nobody heard the error of a cancelled call. */
export function reporterFor(error: unknown, call: string, reports: AbortReports): () => void {
  const operation = registry?.aborts.get(error as object)?.operation ?? call;
  return () => reports.unawaited(operation, call);
}

/** Has `report` called in place of an unhandled rejection. Returns false if that is not possible. */
export function reportIfUnawaited(promise: object, report: () => void): boolean {
  return registry?.calls.set(promise, report) !== undefined;
}

/** What reports an error that nobody handles, if it comes from an abort. It runs in the async context of the work. */
function reportIfCancellation(error: unknown, promise?: object): (() => void) | undefined {
  const ofCall = promise && registry?.calls.get(promise);
  if (ofCall) return ofCall;
  // `Promise.any` fails with the errors of all its parts.
  const parts = propertyOf(error, 'name') === 'AggregateError' ? propertyOf(error, 'errors') : undefined;
  const reports = (Array.isArray(parts) && parts.length > 0 ? parts : [error]).map(reporterOf);
  return reports.includes(undefined) ? undefined : reports[0];
}

function reporterOf(error: unknown): (() => void) | undefined {
  const { aborts, aborting, storage } = registry as Registry;
  let found: Abort | undefined;
  isOrWraps(error, (link) => {
    const abort = aborts.get(link as object) ?? aborts.get(responseOf(link) as object);
    const isInside = abort?.storage.getStore()?.aborted === true || aborting.getStore() === link;
    if (abort && (isInside || !abort.isOwnTimeout)) found = abort;
    return found !== undefined;
  });
  if (found) return found.reports.unawaited.bind(found.reports, found.operation, undefined);
  const scope = storage.getStore();
  if (!scope?.aborted || !echoes(error, scope.reason)) return undefined;
  return () => scope.host.abortReports.unawaited(scope.operation);
}

/** For a reason that is no object, and for clients that keep only its message, as node-fetch does, or nothing of it. */
function echoes(error: unknown, reason: unknown): boolean {
  const message = propertyOf(reason, 'message');
  const quotes = (link: unknown): boolean =>
    typeof message === 'string' && message !== '' && String(propertyOf(link, 'message')).includes(message);
  return isOrWraps(error, (link) => link === reason || quotes(link)) || looksLikeAbort(error);
}

/** got's error has no cause, but names the response. */
function responseOf(error: unknown): unknown {
  return isObject(error) ? Object.getOwnPropertyDescriptor(error, 'response')?.value : undefined;
}
