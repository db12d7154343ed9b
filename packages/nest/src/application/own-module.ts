import { SetMetadata } from '@nestjs/common';

const OWN_MODULE = Symbol.for('nestjs-timebox.own-module');

/** Marks a module of this package, whose providers no rule of `weave` reaches. */
export const OwnModule = (): ClassDecorator => SetMetadata(OWN_MODULE, true);

export function isOwnModule(type: object): boolean {
  return Reflect.hasMetadata(OWN_MODULE, type);
}
