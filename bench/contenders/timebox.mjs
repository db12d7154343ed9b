import { libraryUrl } from '../harness/library.mjs';
import { assertCounted } from './metrics.mjs';
import { decoratedService, startApplication } from './nest.mjs';

/** Puts each method, in a class of its own, under `decoratorsOf(library, index)`, in a Nest application with metrics on. */
export async function protectAllWithTimebox(methods, decoratorsOf, returnType, url = libraryUrl()) {
  const { Registry } = await import('prom-client');
  const library = await import(url);
  const providers = await Promise.all(
    methods.map((method, index) => decoratedService(method, decoratorsOf(library, index), returnType)),
  );
  providers.forEach((type, index) => Object.defineProperty(type, 'name', { value: `Service${index || ''}` }));
  const registry = new Registry();
  const app = await startApplication({
    imports: [library.TimeboxModule.forRoot({ metrics: { registry } })],
    providers,
  });
  return {
    calls: providers.map((type) => app.get(type)).map((service) => (argument) => service.work(argument)),
    registry,
    verify: (calls) => assertCounted(registry, 'timebox_', calls),
    close: () => app.close(),
  };
}

export async function protectWithTimebox(method, decoratorsOf, returnType) {
  const { calls, ...rest } = await protectAllWithTimebox(
    [method],
    (library) => decoratorsOf(library),
    returnType,
  );
  return { call: calls[0], ...rest };
}
