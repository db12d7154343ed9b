import { NEST } from '../../nest.js';
import type { Visit } from './visit.js';

/**
 * When the client leaves, `await pipeline()` fails by itself, and a filter answers a response that has begun.
 * Nest's own filter does so on Fastify before Nest 12. Express 4 does not catch what a filter throws.
 */
function crashesInFilter({ plan, setting }: Visit) {
  if (setting.mishap !== 'leave' || plan.way !== 'pipeline' || plan.stage !== 'body') return false;
  return setting.platform === 'fastify' ? NEST < 12 : NEST === 10 && setting.filter;
}

/** When the client leaves, Nest unsubscribes from events, and from Nest 11 on from any handler's Observable. */
function unsubscribes({ plan: { way, stage }, setting }: Visit) {
  if (setting.mishap !== 'leave' || stage === 'end') return false;
  return way === 'sse' ? stage !== 'guard' : way === 'observable' && NEST > 10;
}

/** From Nest 11 on, an SSE request whose client has left during a guard reaches no interceptor. */
function skipsInterceptors({ plan }: Visit) {
  return NEST > 10 && plan.way === 'sse' && plan.stage === 'guard';
}

/** The faults that are Nest's doing, and that the module need not mend. */
export function excused(visit: Visit) {
  if (visit.setting.ours && skipsInterceptors(visit)) return ['counted 0 times'];
  return crashesInFilter(visit) ? ['crashes with ERR_HTTP_HEADERS_SENT'] : [];
}

/** Every fault of plain Nest. */
export function nestsOwnFaults(visit: Visit) {
  const isUnheard = visit.setting.interceptor && unsubscribes(visit);
  return [...excused(visit), ...(isUnheard ? ['the interceptor hears no ending'] : [])];
}
