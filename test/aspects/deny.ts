import { ForbiddenException, Injectable } from '@nestjs/common';
import { aspectDecorator, type Aspect } from 'nestjs-timebox';

@Injectable()
export class DenyAspect implements Aspect {
  around(): never {
    throw new ForbiddenException();
  }
}

export const Deny = aspectDecorator(DenyAspect);

/** Someone else's decorator, which wraps a method and keeps its metadata. */
export const Foreign = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
  const original = descriptor.value;
  descriptor.value = function (this: unknown, ...args: unknown[]) {
    return original.apply(this, args);
  };
  for (const key of Reflect.getOwnMetadataKeys(original))
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, original), descriptor.value);
};

/** `'denied'`, or what the call gives. */
export async function outcomeOf(call: () => unknown): Promise<unknown> {
  try {
    return await call();
  } catch (error) {
    if (error instanceof ForbiddenException) return 'denied';
    throw error;
  }
}
