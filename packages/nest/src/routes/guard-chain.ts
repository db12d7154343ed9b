import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { isObservable, lastValueFrom } from 'rxjs';
import type { Guard } from '../application/route-options.js';

/**
 * Runs guards that come from options. `@UseGuards` cannot take them: with `forRootAsync` they are known only
 * after Nest has scanned the modules.
 */
export class GuardChain implements CanActivate {
  private guards: CanActivate[] | undefined;

  /** A class is taken from the module that provides or uses it; failing that it is made, from global providers. */
  async load(guards: readonly Guard[], moduleRef: ModuleRef): Promise<void> {
    const instanceOf = async (guard: Guard): Promise<CanActivate> => {
      if (typeof guard !== 'function') return guard;
      try {
        return moduleRef.get(guard, { strict: false });
      } catch {
        return moduleRef.create(guard);
      }
    };
    this.guards = await Promise.all(guards.map(instanceOf));
  }

  async canActivate(context: ExecutionContext): Promise<boolean> {
    if (!this.guards) return false;
    for (const guard of this.guards) {
      const answer = await guard.canActivate(context);
      if (!(isObservable(answer) ? await lastValueFrom(answer) : answer)) return false;
    }
    return true;
  }
}
