import { Module, type DynamicModule } from '@nestjs/common';
import { trace, type TracerProvider } from '@opentelemetry/api';
import { fields, refuse, TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, OwnModule, type Application } from '../../nest/src/index.js';
import { createTracer } from './spans.js';

/** Options of `TimeboxOtelModule`. */
export interface OtelOptions {
  /** Default: the global one, which may be registered later. */
  tracerProvider?: TracerProvider;
}

const parseOptions = fields<OtelOptions>({
  tracerProvider: (value, place) =>
    typeof (value as Partial<TracerProvider> | null)?.getTracer === 'function'
      ? (value as TracerProvider)
      : refuse(place, value, 'an OpenTelemetry TracerProvider'),
});

/** Gives every decorated call an OpenTelemetry span. Import it once, beside `TimeboxModule`. */
@OwnModule()
@Module({})
export class TimeboxOtelModule {
  static forRoot(options: OtelOptions = {}): DynamicModule {
    const install = (application: Application | undefined): true => {
      const { tracerProvider = trace.getTracerProvider() } = parseOptions(
        options,
        'TimeboxOtelModule.forRoot()',
      );
      if (!application)
        throw new TimeboxConfigError('TimeboxOtelModule needs TimeboxModule.forRoot() beside it');
      const { runtime } = application;
      runtime.tracer = createTracer(tracerProvider.getTracer('nestjs-timebox'), runtime.log);
      return true;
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
