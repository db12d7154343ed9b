export type { TaskAlarms } from './alarms.js';
export { TaskStoreError } from './errors.js';
export { memoryTaskStore, type MemoryTaskStoreOptions } from './memory/memory-store.js';
export { OnTaskTimeout } from './on-task-timeout.decorator.js';
export type { CompensationOptions, TaskTimeoutsAsyncOptions, TaskTimeoutsOptions } from './options.js';
export type {
  TaskChange,
  TaskDelivery,
  TaskFields,
  TaskSnapshot,
  TaskStore,
  TaskStoreSession,
} from './store.js';
export { TaskTimeouts } from './task-timeouts.js';
export { TaskTimeoutsModule } from './task-timeouts.module.js';
export type { FailedTask, FailedTasks, TaskOptions, TaskStatus, TimedOutTask } from './task.js';
