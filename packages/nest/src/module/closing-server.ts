import type { HttpAdapterHost } from '@nestjs/core';

interface Adapter {
  /** Filled only under Nest's `forceCloseConnections`. */
  readonly openConnections?: { size: number };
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
