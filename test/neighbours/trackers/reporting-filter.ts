import { Catch, type ArgumentsHost } from '@nestjs/common';
import type { BaseExceptionFilter } from '@nestjs/core';
import { captureException } from '@sentry/nestjs';
import { CancelledError, TimeboxError, TimeoutError, toHttpException } from 'nestjs-timebox';

/** The filter of docs/error-trackers.md, on top of a given one. Keep the two alike. */
export function reportingFilter(Base: typeof BaseExceptionFilter<unknown>) {
  @Catch()
  class ReportingFilter extends Base {
    override catch(error: unknown, host: ArgumentsHost): void {
      if (!(error instanceof TimeboxError) || host.getType() !== 'http') return super.catch(error, host);

      const exception = toHttpException(error);
      const original = exception.cause as TimeboxError;
      if (!(original instanceof CancelledError)) {
        const group = original instanceof TimeoutError ? original.operation : original.message;
        captureException(original, { fingerprint: [original.code, group] });
      }
      super.catch(exception, host);
    }
  }
  return ReportingFilter;
}
