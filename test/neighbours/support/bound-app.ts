import { Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, type TimeboxModuleOptions } from 'nestjs-timebox';
import { TimeboxBindModule, type TimeboxBindOptions } from 'nestjs-timebox/bind';

export interface BoundAppOptions extends ModuleMetadata {
  timebox?: TimeboxModuleOptions;
  /** `false` leaves the module out. */
  bind?: TimeboxBindOptions | false;
}

/** Boots an application whose clients have nothing but the import. `lines` has what the package logs. */
export async function startBoundApp({ timebox, bind = {}, imports = [], ...metadata }: BoundAppOptions) {
  const ours = [
    TimeboxModule.forRoot({ metrics: false, ...timebox }),
    ...(bind ? [TimeboxBindModule.forRoot(bind)] : []),
  ];
  @Module({ ...metadata, imports: [...imports, ...ours] })
  class AppModule {}

  const lines = { log: [] as string[], warn: [] as string[], error: [] as string[] };
  const keep =
    (level: keyof typeof lines) =>
    (line: unknown, ...rest: unknown[]) =>
      rest.at(-1) === 'Timebox' && lines[level].push(String(line));
  const logger = { log: keep('log'), warn: keep('warn'), error: keep('error') };
  const app = await NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false });
  return { app, lines };
}
