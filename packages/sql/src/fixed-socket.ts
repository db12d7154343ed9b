import { Logger } from '@nestjs/common';
import type { Server } from './session.js';

/** Whether a driver's `stream` option is one socket, and not a function that can open another. */
export function isFixedSocket(stream: unknown): boolean {
  return Boolean(stream) && typeof stream !== 'function';
}

/** It is no error, since such a pool serves its queries, and its callers still get their timeouts. */
export function warnOfFixedSocket({ name }: Server, option: string): void {
  new Logger('Timebox').warn(
    `A query of this ${name} pool may run on after its timeout. Stopping it takes a second connection, but the pool's ` +
      `\`${option}\` option is a single one. In its place, give \`stream\` a function that returns a new socket each time`,
  );
}
