import { Module, type DynamicModule } from '@nestjs/common';
import { createNoopMeter, metrics, trace, type MeterProvider, type TracerProvider } from '@opentelemetry/api';
import { checkPeer, fields, flag, refuse, TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, OwnModule, type Application } from '../../nest/src/index.js';
import { MeterBridge } from './metrics.js';
import { createTracer } from './spans.js';

/** Options of `TimeboxOtelModule`. */
export interface OtelOptions {
  /** Default: the global one, which may be registered later. */
  tracerProvider?: TracerProvider;
  /** Exports the metrics through this provider, or with `true` through the global one, as it is at boot. Default: false. */
  metrics?: boolean | MeterProvider;
}

const parseOptions = fields<OtelOptions>({
  tracerProvider: (value, place) =>
    typeof (value as Partial<TracerProvider> | null)?.getTracer === 'function'
      ? (value as TracerProvider)
      : refuse(place, value, 'an OpenTelemetry TracerProvider'),
  metrics(value, place) {
    if (typeof value !== 'object') return flag(value, place);
    return typeof (value as Partial<MeterProvider> | null)?.getMeter === 'function'
      ? (value as MeterProvider)
      : refuse(place, value, 'true, false or an OpenTelemetry MeterProvider');
  },
});

function exportMetrics({ exporter, runtime }: Application, provider: true | MeterProvider): MeterBridge {
  if (!exporter)
    throw new TimeboxConfigError(
      'TimeboxOtelModule cannot export metrics, since TimeboxModule has metrics: false',
    );
  const meter = (provider === true ? metrics : provider).getMeter('nestjs-timebox');
  if (meter === createNoopMeter())
    runtime.log.always(
      'TimeboxOtelModule exports no metrics, since no MeterProvider is running. Start the SDK before the application',
    );
  const bridge = new MeterBridge(meter);
  exporter.follow((name, family) => bridge.add(name, family));
  return bridge;
}

/** Gives every decorated call an OpenTelemetry span. Import it once, beside `TimeboxModule`. */
@OwnModule()
@Module({})
export class TimeboxOtelModule {
  static forRoot(options: OtelOptions = {}): DynamicModule {
    const install = (application: Application | undefined): MeterBridge | true => {
      checkPeer('TimeboxOtelModule', '@opentelemetry/api', '1.4.0');
      const { tracerProvider = trace.getTracerProvider(), metrics: meterProvider } = parseOptions(
        options,
        'TimeboxOtelModule.forRoot()',
      );
      if (!application)
        throw new TimeboxConfigError('TimeboxOtelModule needs TimeboxModule.forRoot() beside it');
      const { runtime } = application;
      runtime.tracer = createTracer(tracerProvider.getTracer('nestjs-timebox'), runtime.log);
      return meterProvider ? exportMetrics(application, meterProvider) : true;
    };
    return {
      module: TimeboxOtelModule,
      providers: [
        {
          provide: Symbol('TimeboxTracer'),
          inject: [{ token: APPLICATION, optional: true }],
          useFactory: install,
        },
      ],
    };
  }
}
