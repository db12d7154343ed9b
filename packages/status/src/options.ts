import type { CanActivate, Type } from '@nestjs/common';
import { fields, flag, notText, TimeboxConfigError } from '../../core/src/index.js';
import { guardList, routePath, type Guard } from '../../nest/src/index.js';

/** Options of `TimeboxStatusModule`. It needs either `guards` or `public: true`. */
export interface StatusOptions {
  /** Where the page is, beneath the global prefix. Default: `'/status'`. */
  path?: string;
  /** All must agree, for the page, its data and its assets alike. Default: none. */
  guards?: readonly (Type<CanActivate> | CanActivate)[];
  /** Serves the page with no guard of its own. Default: false. */
  public?: boolean;
}

export interface StatusSettings {
  path: string;
  guards: readonly Guard[];
}

const parseFields = fields<StatusOptions>({
  path: routePath,
  guards: guardList,
  // Opening the page to all is decided in code.
  public: notText(flag, 'one of true, false'),
});

export function parseStatusOptions(options: unknown, place: string): StatusSettings {
  const { path = '/status', guards = [], public: isPublic = false } = parseFields(options ?? {}, place);
  if (guards.length === 0 && !isPublic) {
    throw new TimeboxConfigError(
      `${place} needs at least one guard in guards, or public: true. ` +
        'The page shows the names, policies and traffic of your methods to whoever can reach it',
    );
  }
  if (guards.length > 0 && isPublic)
    throw new TimeboxConfigError(`${place} has both guards and public: true; give only one of them`);
  return { path: `/${path.replace(/^\/|\/$/g, '')}`, guards };
}
