import { Catch, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { codeOf, type TimeboxError } from '../../../core/src/index.js';
import { isMapped } from '../transports/stand-in.js';
import { transportOf } from '../transports/transports.js';

/** Matches a policy's error that has not passed the interceptor. */
abstract class UnmappedError extends Error {
  static override [Symbol.hasInstance](value: unknown): boolean {
    return codeOf(value) !== undefined && !isMapped(value);
  }
}

/** Answers for an error from a guard or middleware, which run before interceptors, if no other filter does. */
@Catch(UnmappedError)
export class TimeboxFilter implements ExceptionFilter<TimeboxError> {
  constructor(private readonly adapterHost: HttpAdapterHost) {}

  catch(error: TimeboxError, host: ArgumentsHost): unknown {
    return transportOf(host).answer(error, host, this.adapterHost);
  }
}
