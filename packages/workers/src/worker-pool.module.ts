import { randomUUID } from 'node:crypto';
import { Module, type DynamicModule } from '@nestjs/common';
import { TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, OwnModule, type Application } from '../../nest/src/index.js';
import {
  checkAsyncOptions,
  parsePoolOptions,
  type WorkerPoolAsyncOptions,
  type WorkerPoolOptions,
} from './options.js';
import { PiscinaPool } from './piscina-pool.js';
import { WorkerPool } from './worker-pool.js';

const OPTIONS = Symbol('WorkerPoolOptions');

/** Gives the module that imports it a {@link WorkerPool}. Each registration is a pool of its own. */
@OwnModule()
@Module({})
export class WorkerPoolModule {
  static register(options: WorkerPoolOptions): DynamicModule {
    return createModule('WorkerPoolModule.register()', { useFactory: () => options });
  }

  static registerAsync(options: WorkerPoolAsyncOptions): DynamicModule {
    const place = 'WorkerPoolModule.registerAsync()';
    checkAsyncOptions(options, place);
    return createModule(place, options);
  }
}

function createModule(
  place: string,
  { imports = [], inject = [], useFactory }: WorkerPoolAsyncOptions,
): DynamicModule {
  const open = (options: unknown, application?: Application): WorkerPool => {
    if (!application) throw new TimeboxConfigError(`${place} needs TimeboxModule in the root module`);
    return new PiscinaPool(application.runtime, parsePoolOptions(options, place));
  };
  return {
    module: WorkerPoolModule,
    imports,
    providers: [
      // Nest 10 takes dynamic modules that serialise alike for one.
      { provide: 'WorkerPoolId', useValue: randomUUID() },
      { provide: OPTIONS, inject, useFactory },
      { provide: WorkerPool, inject: [OPTIONS, { token: APPLICATION, optional: true }], useFactory: open },
    ],
    exports: [WorkerPool],
  };
}
