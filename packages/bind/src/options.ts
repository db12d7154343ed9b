import type { InjectionToken, ModuleMetadata, OptionalFactoryDependency, Type } from '@nestjs/common';
import { fields, isRecord, refuse, type Parser } from '../../core/src/index.js';
import type { BindAllHttpOptions } from '../../http/src/index.js';
import { parsePropagation } from '../../http/src/internal.js';
import { parsePoolOptions, type BindPoolOptions, type PoolSettings } from '../../sql/src/index.js';

/** The options of {@link TimeboxBindModule}. */
export interface TimeboxBindOptions {
  /** Binds all HTTP requests, and the gRPC clients of `ClientsModule`. It may be the options of `bindAllHttp`. Default: `true`. */
  http?: boolean | BindAllHttpOptions;
  /** Binds the database clients among the providers. It may be the options of `bindPool`. Default: `true`. */
  sql?: boolean | BindPoolOptions;
}

/** A provider that gives the options, for `useClass` and `useExisting`. */
export interface TimeboxBindOptionsFactory {
  createTimeboxBindOptions(): TimeboxBindOptions | Promise<TimeboxBindOptions>;
}

/** The options of `TimeboxBindModule.forRootAsync`. Give one of `useFactory`, `useClass` and `useExisting`. */
export interface TimeboxBindAsyncOptions extends Pick<ModuleMetadata, 'imports'> {
  inject?: (InjectionToken | OptionalFactoryDependency)[];
  useFactory?(this: void, ...dependencies: unknown[]): TimeboxBindOptions | Promise<TimeboxBindOptions>;
  useClass?: Type<TimeboxBindOptionsFactory>;
  useExisting?: Type<TimeboxBindOptionsFactory>;
}

export interface BindSettings {
  readonly http: BindAllHttpOptions | false;
  readonly sql: PoolSettings | false;
}

export function parseSqlOptions(options: unknown, place: string): PoolSettings {
  return { ...parsePoolOptions(options, place), waitsForRelease: true };
}

/** `true` stands for no options. */
function switchOr<T>(parse: Parser<T>, owner: string): Parser<T | false> {
  return (value, place) => {
    if (value === false) return false;
    if (value === true || isRecord(value)) return parse(value === true ? {} : value, place);
    return refuse(place, value, `true, false or the options of ${owner}`);
  };
}

const parseFields = fields<BindSettings>({
  http: switchOr((value, place) => {
    parsePropagation(value, place);
    return value as BindAllHttpOptions;
  }, 'bindAllHttp'),
  sql: switchOr(parseSqlOptions, 'bindPool'),
});

export function parseBindOptions(options: unknown, place: string): BindSettings {
  const { http = {}, sql = parseSqlOptions({}, place) } = parseFields(options, place);
  return { http, sql };
}
