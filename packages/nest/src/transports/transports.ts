import type { ArgumentsHost } from '@nestjs/common';
import { http, isHttp } from './http.js';
import type { Transport } from './transport.js';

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

export function transportOf(host: ArgumentsHost): Transport {
  return isHttp(host) ? http : other;
}
