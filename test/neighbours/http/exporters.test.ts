import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { it } from 'node:test';
import { context } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from '@opentelemetry/sdk-trace-base';
import { MAY_HANG } from '../support/twins.js';
import { bind, manualServer, openScope } from './scopes.js';

const otlp = (url: string): SpanExporter => new OTLPTraceExporter({ url });

const overFetch = (url: string): SpanExporter => ({
  export(spans, done) {
    fetch(url, { method: 'POST', body: spans.map(({ name }) => name).join() }).then(
      () => done({ code: 0 }),
      (error: Error) => done({ code: 1, error }),
    );
  },
  shutdown: () => Promise.resolve(),
});

for (const [title, exporterTo, hasContext] of [
  ['the OTLP exporter', otlp, true],
  ['the OTLP exporter, with no context manager,', otlp, false],
  ['any other exporter', overFetch, true],
] as const) {
  it(`${title} sends a batch whose timer began in a scope that has aborted`, MAY_HANG, async (t) => {
    bind(t);
    if (hasContext) context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
    t.after(() => context.disable());
    const [collector, scope] = [await manualServer(t), openScope()];
    const processor = new BatchSpanProcessor(exporterTo(collector.url), { scheduledDelayMillis: 1 });
    const tracer = new BasicTracerProvider({ spanProcessors: [processor] }).getTracer('test');

    scope.run(() => tracer.startSpan('of the aborted').end());
    tracer.startSpan('of another').end();
    scope.abort();

    const { request, response } = await collector.next();
    assert.match(await text(request), /of the aborted.*of another/);
    response.end('{}');
    await processor.shutdown();
  });
}
