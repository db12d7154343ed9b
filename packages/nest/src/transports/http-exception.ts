import { GatewayTimeoutException, ServiceUnavailableException, type HttpException } from '@nestjs/common';
import { withoutStack, type TimeboxError } from '../../../core/src/index.js';
import { isMapped, PUBLIC_MESSAGES, standIn } from './stand-in.js';

/**
 * The 504 or 503 for a policy's error. The interceptor does this for handlers and pipes; a catch-all exception
 * filter needs it for errors from guards and middleware, which reach it unmapped.
 */
export function toHttpException(error: TimeboxError): HttpException {
  if (isMapped(error) && 'getStatus' in error) return error as unknown as HttpException;
  const { code } = error;
  const message = PUBLIC_MESSAGES[code];
  const exception = withoutStack(() =>
    code === 'TIMEOUT'
      ? new GatewayTimeoutException({ statusCode: 504, message, error: 'Gateway Timeout', code })
      : new ServiceUnavailableException({ statusCode: 503, message, error: 'Service Unavailable', code }),
  );
  return standIn(exception, error);
}
