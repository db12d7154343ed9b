import { SetMetadata } from '@nestjs/common';
import { NO_SHEDDING } from '../requests/shedding.guard.js';
import type { PolicyDecorator } from './policy-decorator.js';

/** Lets a route, or all of a controller's, pass the module's `shedding` without waiting or being refused. */
export function NoShedding(): PolicyDecorator {
  return SetMetadata(NO_SHEDDING, true);
}
