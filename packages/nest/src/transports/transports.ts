import type { ArgumentsHost } from '@nestjs/common';
import { graphql } from './graphql.js';
import { grpc, isGrpc } from './grpc.js';
import { http, isHttp } from './http.js';
import { rpc } from './rpc.js';
import { hushWithUndefined, type Transport } from './transport.js';
import { ws } from './ws.js';

/** For a context of any other type: a scope and counts, with errors left as they are. */
const other: Transport = {
  open: (context, route, { runtime }) => ({
    stats: runtime.requestStatsFor(context.getType<string>(), '', route.name),
    streams: true,
    isUnknown: true,
    outlivesCaller: true,
    hush: hushWithUndefined,
    mapError: (error) => error,
  }),
  answer(error) {
    throw error;
  },
};

const BY_TYPE = new Map(Object.entries({ rpc, ws, graphql }));

export function transportOf(host: ArgumentsHost): Transport {
  if (isHttp(host)) return http;
  const transport = BY_TYPE.get(host.getType()) ?? other;
  return transport === rpc && isGrpc(host) ? grpc : transport;
}
