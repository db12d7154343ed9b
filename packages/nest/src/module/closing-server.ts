import type { HttpAdapterHost } from '@nestjs/core';

interface Adapter {
  /** Filled only under Nest's `forceCloseConnections`. */
  readonly openConnections?: { size: number };
  close?: (...args: unknown[]) => unknown;
  getHttpServer?(): { listening?: boolean } | undefined;
  getInstance?(): { initialConfig?: { forceCloseConnections?: unknown } } | undefined;
}

/** Whether Nest, when it closes its HTTP server, will wait for the responses that are open. */
export function serverWillWait({ httpAdapter }: HttpAdapterHost): boolean {
  const adapter = httpAdapter as unknown as Adapter | undefined;
  if (adapter?.getHttpServer?.()?.listening !== true) return false;
  return (
    !adapter.openConnections?.size && adapter.getInstance?.()?.initialConfig?.forceCloseConnections !== true
  );
}

/** Has Nest wait for `fn` once it has closed its HTTP server, and before it calls any `onApplicationShutdown`. */
export function afterServerCloses({ httpAdapter }: HttpAdapterHost, fn: () => Promise<void>): void {
  const adapter = httpAdapter as unknown as Adapter | undefined;
  const close = adapter?.close;
  if (!close) return;
  adapter.close = async (...args): Promise<unknown> => {
    adapter.close = close;
    const result = await close.apply(adapter, args);
    await fn();
    return result;
  };
}
