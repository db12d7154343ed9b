import {
  context,
  SpanStatusCode,
  trace,
  type Attributes,
  type Context,
  type Span,
  type Tracer as OtelTracer,
} from '@opentelemetry/api';
import {
  labelOf,
  type Ending,
  type Host,
  type Log,
  type Observer,
  type TimeboxEvent,
} from '../../core/src/index.js';

/** Undefined for an event that says nothing which the span does not. Errors are named, never quoted. */
function attributesOf(event: TimeboxEvent): Attributes | undefined {
  const cause = 'error' in event && event.error !== undefined ? { 'error.type': labelOf(event.error) } : {};
  const attempt = 'attempt' in event ? { 'timebox.attempt': event.attempt } : {};
  switch (event.type) {
    case 'timeout':
      return { ...attempt, 'timebox.timeout_ms': event.timeoutMs };
    case 'retry':
      return { ...attempt, ...cause, 'timebox.delay_ms': event.delayMs };
    case 'retry-stop':
      return { ...attempt, ...cause, 'timebox.reason': event.reason };
    case 'rejected':
      return { ...attempt, ...cause, 'timebox.name': event.name };
    case 'fallback':
      return cause;
    case 'hedge':
      return { ...attempt, 'timebox.delay_ms': event.delayMs };
    case 'coalesce':
      return {};
    case 'stale':
      return { ...cause, 'timebox.age_ms': event.ageMs };
    case 'fault':
      return { ...attempt, 'timebox.effect': event.effect };
    default:
      return undefined;
  }
}

class OtelSpan implements Observer {
  private readonly context: Context;
  private readonly parent: Span | undefined;

  constructor(
    private readonly span: Span,
    private readonly guard: (fn: () => unknown) => void,
  ) {
    const active = context.active();
    this.parent = trace.getSpan(active);
    this.context = trace.setSpan(active, span);
  }

  around<T>(fn: () => T): T {
    return context.with(this.context, fn);
  }

  outside(fn: () => void): void {
    const { span, parent } = this;
    const active = context.active();
    if (trace.getSpan(active) !== span) fn();
    else context.with(parent ? trace.setSpan(active, parent) : trace.deleteSpan(active), fn);
  }

  event(event: TimeboxEvent): void {
    const attributes = attributesOf(event);
    if (attributes) this.guard(() => this.span.addEvent(`timebox.${event.type}`, attributes));
  }

  end({ outcome, attempts, error }: Ending): void {
    const { span } = this;
    this.guard(() => {
      span.setAttributes({ 'timebox.outcome': outcome, 'timebox.attempts': attempts });
      // A call that was cancelled has not failed: the fault, if there is one, shows further out.
      if (outcome === 'error' || outcome === 'timeout' || outcome === 'rejected') {
        span.setAttribute('error.type', labelOf(error)).setStatus({ code: SpanStatusCode.ERROR });
      }
      span.end();
    });
  }
}

/** Starts a span for each call. Span processors and samplers are the user's code, so what they throw is logged. */
export function createTracer(tracer: OtelTracer, log: Log): Host['tracer'] {
  const guard = <T>(fn: () => T): T | undefined => log.guard('OpenTelemetry', 'the tracer', fn);
  return ({ className, methodName }) =>
    guard(() => {
      const name = `${className}.${methodName}`;
      return new OtelSpan(tracer.startSpan(name, { attributes: { 'code.function.name': name } }), guard);
    });
}
