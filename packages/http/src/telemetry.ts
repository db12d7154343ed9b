// An exporter sends everyone's batch from a timer, in the scope of whichever caller happened to start that timer.

interface OpenTelemetry {
  context?: { active(): { getValue(key: symbol): unknown } };
}

const API = Symbol.for('opentelemetry.js.api.1');
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

/**
 * Whether the request that is being made is an exporter's. OpenTelemetry runs those with tracing suppressed, which
 * shows only where a context manager is registered. Its OTLP exporters also name themselves.
 */
export function isTelemetry(userAgent?: unknown): boolean {
  if (typeof userAgent === 'string' && userAgent.includes('OTel-OTLP-Exporter')) return true;
  const api = (globalThis as { [API]?: OpenTelemetry })[API];
  return api?.context?.active().getValue(SUPPRESS_TRACING) === true;
}
