/** A new class whose `work` is `method`, decorated as TypeScript's output would do it. */
export async function decoratedService(method, decorators, returnType = Promise) {
  await import('reflect-metadata');
  class Service {}
  const descriptor = Reflect.decorate(
    [...decorators, Reflect.metadata('design:returntype', returnType)],
    Service.prototype,
    'work',
    { value: method, writable: true, configurable: true },
  );
  Object.defineProperty(Service.prototype, 'work', descriptor);
  return Service;
}

/** Boots a real application context from a module's metadata. */
export async function startApplication(metadata) {
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  class BenchModule {}
  Module(metadata)(BenchModule);
  return NestFactory.createApplicationContext(BenchModule, { logger: ['fatal', 'error'] });
}
