import { libraryUrl } from '../harness/library.mjs';
import { assertCounted } from './metrics.mjs';
import { decoratedService, startApplication } from './nest.mjs';

/** Puts `method` under `decoratorsOf(library)`, in a Nest application with metrics on. */
export async function protectWithTimebox(method, decoratorsOf, returnType) {
  const { Registry } = await import('prom-client');
  const library = await import(libraryUrl());
  const Service = await decoratedService(method, decoratorsOf(library), returnType);
  const registry = new Registry();
  const app = await startApplication({
    imports: [library.TimeboxModule.forRoot({ metrics: { registry } })],
    providers: [Service],
  });
  const service = app.get(Service);
  return {
    call: (argument) => service.work(argument),
    registry,
    verify: (calls) => assertCounted(registry, 'timebox_', calls),
    close: () => app.close(),
  };
}
