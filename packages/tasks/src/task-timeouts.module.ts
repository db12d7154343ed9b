import { Module, type DynamicModule } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { TimeboxConfigError } from '../../core/src/index.js';
import { APPLICATION, OwnModule, type Application } from '../../nest/src/index.js';
import {
  checkAsyncOptions,
  parseOptions,
  type TaskTimeoutsAsyncOptions,
  type TaskTimeoutsOptions,
} from './options.js';
import { TaskService } from './task-service.js';
import { TaskTimeouts } from './task-timeouts.js';

const OPTIONS = Symbol('TaskTimeoutsOptions');
const served = new WeakSet<Application>();

/** Import it once, in the root module, beside `TimeboxModule`. It is global, and provides {@link TaskTimeouts}. */
@OwnModule()
@Module({})
export class TaskTimeoutsModule {
  static forRoot(options: TaskTimeoutsOptions = {}): DynamicModule {
    return createModule('TaskTimeoutsModule.forRoot()', { useFactory: () => options });
  }

  static forRootAsync(options: TaskTimeoutsAsyncOptions): DynamicModule {
    const place = 'TaskTimeoutsModule.forRootAsync()';
    checkAsyncOptions(options, place);
    return createModule(place, options);
  }
}

function createModule(place: string, options: TaskTimeoutsAsyncOptions): DynamicModule {
  const { imports = [], inject = [], useFactory } = options;
  const open = (given: unknown, modules: ModulesContainer, application?: Application): TaskTimeouts => {
    if (!application) throw new TimeboxConfigError(`${place} needs TimeboxModule in the root module`);
    if (served.has(application))
      throw new TimeboxConfigError(
        'TaskTimeoutsModule is imported twice. It is global: import it in the root module only',
      );
    served.add(application);
    return new TaskService(application, modules, parseOptions(given, place));
  };
  return {
    module: TaskTimeoutsModule,
    global: true,
    imports,
    providers: [
      { provide: OPTIONS, inject, useFactory },
      {
        provide: TaskTimeouts,
        inject: [OPTIONS, ModulesContainer, { token: APPLICATION, optional: true }],
        useFactory: open,
      },
    ],
    exports: [TaskTimeouts],
  };
}
