import type { ArgumentsHost } from '@nestjs/common';
import { graphql } from './graphql.js';
import { http, isHttp } from './http.js';
import { rpc } from './rpc.js';
import type { Transport } from './transport.js';
import { ws } from './ws.js';

/** For a context of any other type: a scope, the limit and counts, with errors left as they are. */
const other: Transport = {
  open: (context, route, { runtime }) => ({
    stats: runtime.requestStatsFor(context.getType<string>(), '', route.name),
    streams: true,
    mapError: (error) => error,
  }),
  answer(error) {
    throw error;
  },
};

const BY_TYPE = new Map(Object.entries({ rpc, ws, graphql }));

export function transportOf(host: ArgumentsHost): Transport {
  return isHttp(host) ? http : (BY_TYPE.get(host.getType()) ?? other);
}
