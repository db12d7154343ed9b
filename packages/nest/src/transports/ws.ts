import { TimeboxError, withoutStack } from '../../../core/src/index.js';
import { exceptionClasses } from './exception-classes.js';
import { publicPayload, standIn } from './stand-in.js';
import { hushWithUndefined, type Transport } from './transport.js';

function mapError(error: unknown, pattern: string | undefined): unknown {
  const { ws } = exceptionClasses;
  if (!ws || !(error instanceof TimeboxError)) return error;
  // All errors of a connection arrive as one event, so this one says which message it is for, as Nest's do.
  const payload = { ...publicPayload(error), ...(pattern !== undefined && { cause: { pattern } }) };
  return standIn(
    withoutStack(() => new ws.WsException(payload)),
    error,
  );
}

export const ws: Transport = {
  open: (_context, { entry, name }, { runtime, settings }) => ({
    stats: runtime.requestStatsFor('ws', 'message', entry?.pattern ?? name),
    streams: true,
    outlivesCaller: settings.abortOnDisconnect !== true,
    hasCaller: true,
    hush: hushWithUndefined,
    mapError: (error) => mapError(error, entry?.pattern),
  }),
  answer(error, host) {
    if (!exceptionClasses.ws) throw error;
    // Early releases of Nest 10 do not pass the pattern.
    const pattern = (host.switchToWs() as { getPattern?(): string }).getPattern?.();
    new exceptionClasses.ws.BaseWsExceptionFilter().catch(mapError(error, pattern), host);
  },
};
