// What happens to each job, and what its operator should then be told.
import type { TimeboxModuleOptions } from 'nestjs-timebox';
import type { Behaviour } from './dependency.js';

export const STEP_SECONDS = 15;
/** Two calm minutes come first. */
export const FIRST_BAD_STEP = 9;
/** The incidents last 18 minutes, which is longer than any alert waits. */
export const LAST_STEP = 80;
/** No instance answers on its port in this step, and a new one does in the next. */
export const RESTART_STEP = 49;

/** The requests that each instance gets in each step. */
export const TRAFFIC = { '/products/:id': 2, '/search/:id': 1, '/carts/:id': 1, '/accounts/:id': 1 };

export interface Incident {
  title: string;
  job: string;
  namespace?: string;
  /** Default: 1. */
  instances?: number;
  options?: TimeboxModuleOptions;
  /** The guilty method, and what its dependency does: on one instance, or by default on all. */
  fault?: { method: string; behaviour: Behaviour; instance?: number };
  /** The instance that is replaced. */
  restarts?: number;
  /** More requests, in the first bad step only. */
  burst?: Record<string, number>;
  /** The breaker that opens, which `TimeboxBreakerOpen` must name. */
  breaker?: string;
  /** That the incident took place: the shares of requests that the clients see fail, and see degraded. */
  harm: { failed: number; degraded: number };
  /** All other alerts that fire. Those about a method must name the guilty one. */
  alerts: { service: string[]; method: string[] };
}

const BURN = ['TimeboxRequestsFailingFast', 'TimeboxRequestsFailingSlowly'];
const TIMING_OUT = ['TimeboxTimeoutRate', 'TimeboxP99NearLimit'];

export const INCIDENTS: Incident[] = [
  {
    title: 'all requests time out',
    job: 'timeouts',
    namespace: 'shop',
    options: { requestTimeout: '2s' },
    fault: { method: 'Accounts.session', behaviour: 'hangs' },
    burst: { '/reports/:id': 30 },
    harm: { failed: 1, degraded: 0 },
    alerts: { service: BURN, method: ['TimeboxCallersTimingOut'] },
  },
  {
    title: 'a dependency is dead behind a fallback',
    job: 'fallback',
    fault: { method: 'Stock.similar', behaviour: 'hangs' },
    harm: { failed: 0, degraded: 0.4 },
    alerts: { service: [], method: ['TimeboxMethodDegraded', ...TIMING_OUT] },
  },
  {
    title: 'a dependency is dead behind a breaker',
    job: 'breaker',
    namespace: 'shop',
    fault: { method: 'Prices.quote', behaviour: 'hangs' },
    breaker: 'prices',
    harm: { failed: 0.4, degraded: 0 },
    alerts: { service: BURN, method: ['TimeboxMethodFailing', ...TIMING_OUT] },
  },
  {
    title: 'a dependency is dead under a hedge',
    job: 'hedge',
    fault: { method: 'Stock.level', behaviour: 'hangs' },
    harm: { failed: 0.4, degraded: 0 },
    alerts: { service: BURN, method: ['TimeboxMethodFailing', ...TIMING_OUT] },
  },
  {
    title: 'a dependency is dead under coalescing',
    job: 'coalesce',
    namespace: 'billing',
    fault: { method: 'Prices.rates', behaviour: 'hangs' },
    harm: { failed: 0.4, degraded: 0 },
    alerts: { service: BURN, method: ['TimeboxMethodFailing', ...TIMING_OUT] },
  },
  {
    title: 'a method fails every call quickly',
    job: 'failing',
    fault: { method: 'Prices.tax', behaviour: 'fails' },
    harm: { failed: 0.2, degraded: 0 },
    alerts: { service: BURN, method: ['TimeboxMethodFailing'] },
  },
  {
    title: 'one instance of three is slow',
    job: 'slow',
    namespace: 'shop',
    instances: 3,
    fault: { method: 'Accounts.session', behaviour: 'hangs', instance: 1 },
    harm: { failed: 1 / 3, degraded: 0 },
    alerts: { service: BURN, method: ['TimeboxMethodFailing', ...TIMING_OUT] },
  },
  {
    title: 'one instance of two restarts',
    job: 'restart',
    instances: 2,
    restarts: 1,
    harm: { failed: 0, degraded: 0 },
    alerts: { service: [], method: [] },
  },
  {
    title: 'the service is calm',
    job: 'calm',
    namespace: 'billing',
    harm: { failed: 0, degraded: 0 },
    alerts: { service: [], method: [] },
  },
];

/** Every job has some 404s and the odd slow call, which must not be taken for the trouble. */
export function behaviourOf({ fault }: Incident, instance: number, step: number, method: string): Behaviour {
  const strikes = step >= FIRST_BAD_STEP && (fault?.instance ?? instance) === instance;
  if (strikes && method === fault?.method) return fault.behaviour;
  if (method === 'Catalog.facets') return 'finds nothing';
  if (method === 'Accounts.orders' && step % 10 === 0) return 'is slow';
  return 'answers';
}
