import { statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { isAbsolute, parse } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { ResourceLimits } from 'node:worker_threads';
import type { InjectionToken, ModuleMetadata, OptionalFactoryDependency } from '@nestjs/common';
import {
  callback,
  duration,
  fields,
  nonEmptyText,
  numberWhere,
  refuse,
  timeLimit,
  wholeNumber,
  within,
  type Duration,
  type Parser,
} from '../../core/src/index.js';

/** Options of `WorkerPoolModule.register`. */
export interface WorkerPoolOptions {
  /** The compiled module whose exports the threads run: an absolute path or a `file:` URL. */
  filename: string | URL;
  /** The pool is `WorkerPool.<name>` in errors and metrics. Default: the file's name without its extension. */
  name?: string;
  /** Tasks that run at once. Default: one less than the machine's cores, at least 1 and at most 4. */
  threads?: number;
  /** Tasks that may wait for a thread. One more is a `BulkheadFullError`. Default: 100. */
  maxQueue?: number;
  /** The longest wait for a thread, after which it is a `BulkheadFullError`. Default: none. */
  maxWait?: Duration;
  /** A limit on each task, its wait included. Default: none but that of the caller's scope. */
  timeout?: Duration;
  /** Bounds each thread's heap and stack. Default: Node's. */
  resourceLimits?: ResourceLimits;
  /** Copied to each thread, where it is piscina's `workerData`. Default: none. */
  workerData?: unknown;
}

/** Options of `WorkerPoolModule.registerAsync`. */
export interface WorkerPoolAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  inject?: (InjectionToken | OptionalFactoryDependency)[];
  useFactory(this: void, ...dependencies: unknown[]): WorkerPoolOptions | Promise<WorkerPoolOptions>;
}

/** Options of `WorkerPool.run`. */
export interface WorkerRunOptions {
  /** The export to call. Default: `'default'`. */
  handler?: string;
  /** Buffers of the input that are moved to the thread, and not copied. Default: none. */
  transferList?: readonly ArrayBufferLike[];
}

export interface PoolSettings {
  filename: string;
  name: string;
  threads: number;
  maxQueue: number;
  maxWait?: number;
  timeout?: number;
  resourceLimits?: ResourceLimits;
  workerData?: unknown;
}

const existingFile: Parser<string> = (value, place) => {
  const text = String(value);
  const path = text.startsWith('file:') ? fileURLToPath(text) : text;
  return isAbsolute(path) && statSync(path, { throwIfNoEntry: false })?.isFile()
    ? path
    : refuse(place, value instanceof URL ? text : value, 'the absolute path or URL of a file that exists');
};

const list: Parser<never[]> = (value, place) =>
  Array.isArray(value) ? (value as never[]) : refuse(place, value, 'a list');

const megabytes = numberWhere((value) => value > 0 && value < Infinity, 'a number of megabytes above zero');

const parseFields = fields<PoolSettings>({
  filename: existingFile,
  name: nonEmptyText,
  threads: wholeNumber(1),
  maxQueue: wholeNumber(0),
  maxWait: duration,
  timeout: timeLimit,
  resourceLimits: fields<ResourceLimits>({
    maxYoungGenerationSizeMb: megabytes,
    maxOldGenerationSizeMb: megabytes,
    codeRangeSizeMb: megabytes,
    stackSizeMb: megabytes,
  }),
  workerData: (value) => value,
});

export function parsePoolOptions(options: unknown, place: string): PoolSettings {
  const given = parseFields(options, place);
  const filename = given.filename ?? existingFile(undefined, within(place, 'filename'));
  // The cap is for containers, which can see all the cores of their host.
  const threads = Math.min(Math.max(availableParallelism() - 1, 1), 4);
  return { filename, name: parse(filename).name, threads, maxQueue: 100, ...given };
}

const parseAsyncFields = fields<WorkerPoolAsyncOptions>({
  imports: list,
  inject: list,
  useFactory: callback,
});

export function checkAsyncOptions(options: unknown, place: string): void {
  callback(parseAsyncFields(options, place).useFactory, within(place, 'useFactory'));
}

export const parseRunOptions = fields<{ handler: string; transferList: never[] }>({
  handler: nonEmptyText,
  transferList: list,
});
