import { applyDecorators, SetMetadata } from '@nestjs/common';

export const OWN_ROUTE = 'nestjs-timebox:own-route';

/** Marks a controller of this package. Its requests are not counted or limited, and Swagger leaves it out. */
export function OwnRoutes(): ClassDecorator {
  return applyDecorators(SetMetadata(OWN_ROUTE, true), SetMetadata('swagger/apiExcludeController', [true]));
}
