// Only compiled.
import { Registry } from '@prometheus-io/client';
import { TimeboxModule } from 'nestjs-timebox';

TimeboxModule.forRoot({ metrics: { registry: new Registry() } });
TimeboxModule.forRootAsync({ useFactory: () => ({ metrics: { registry: new Registry() } }) });
