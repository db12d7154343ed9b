import type { Outbound } from './outbound.js';

// A monitoring agent sends everyone's batch from a timer, in the scope of whichever caller happened to start that
// timer. And the report of a timeout is sent from the very scope that has aborted.

interface OpenTelemetry {
  context?: { active(): { getValue(key: symbol): unknown } };
}

const OPEN_TELEMETRY = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');
const DATADOG = Symbol.for('dd-trace');

const SENTRY_URL = /\/api\/\d+\/envelope\/\?(?:.*&)?sentry_(?:key|version)=/;
/** The routes of Datadog's agent. Without an agent, dd-trace sends its API key. */
const DATADOG_URL =
  /\/(?:v0\.\d\/(?:traces|stats|pipeline_stats|config)$|v1\.0\/traces$|(?:dogstatsd|evp_proxy|profiling)\/v\d|api\/v2\/apmtelemetry$)/;

/** OpenTelemetry suppresses tracing in its exporters, which shows only where a context manager is registered. */
function isOpenTelemetry(userAgent: string): boolean {
  if (userAgent.includes('OTel-OTLP-Exporter')) return true;
  const api = (globalThis as { [OPEN_TELEMETRY]?: OpenTelemetry })[OPEN_TELEMETRY];
  return api?.context?.active().getValue(SUPPRESS_TRACING) === true;
}

function isDatadog(request: Outbound, userAgent: string): boolean {
  if (!(DATADOG in globalThis)) return false;
  return (
    (request.method !== 'GET' && DATADOG_URL.test(request.target)) ||
    userAgent.startsWith('dd-trace-js/') ||
    request.header?.('dd-api-key') !== undefined
  );
}

/** Whether the request that is being made is a monitoring agent's own. */
export function isTelemetry(request: Outbound): boolean {
  const given = request.header?.('user-agent');
  const userAgent = typeof given === 'string' ? given : '';
  return SENTRY_URL.test(request.target) || isOpenTelemetry(userAgent) || isDatadog(request, userAgent);
}
