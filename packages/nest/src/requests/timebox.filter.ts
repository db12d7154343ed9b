import { Catch, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { codeOf } from '../../../core/src/index.js';
import { claimed } from '../transports/claimed.js';
import { isMapped } from '../transports/stand-in.js';
import { transportOf } from '../transports/transports.js';

/** Matches a policy's error that has not passed the interceptor, and an error that a transport has claimed. */
abstract class UnmappedError extends Error {
  static override [Symbol.hasInstance](value: unknown): boolean {
    return (codeOf(value) !== undefined && !isMapped(value)) || claimed.has(value as object);
  }
}

/** The last resort, mainly for errors from guards and middleware, which run before interceptors. */
@Catch(UnmappedError)
export class TimeboxFilter implements ExceptionFilter<unknown> {
  constructor(private readonly adapterHost: HttpAdapterHost) {}

  catch(error: unknown, host: ArgumentsHost): unknown {
    return transportOf(host).answer(error, host, this.adapterHost);
  }
}
