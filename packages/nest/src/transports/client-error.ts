import { HttpException } from '@nestjs/common';
import { codeOf, isClientError } from '../../../core/src/index.js';
import { exceptionClasses } from './exception-classes.js';

const GRAPHQL_CODES: readonly unknown[] = [
  'BAD_USER_INPUT',
  'BAD_REQUEST',
  'UNAUTHENTICATED',
  'FORBIDDEN',
  'NOT_FOUND',
];

/** A 408 is what Nest's `RequestTimeoutException` gives, and a server throws that when its own work is too slow. */
export function isServersFault(status: number): boolean {
  return status >= 500 || status === 408;
}

/**
 * Whether a handler's error tells its caller that the request was wrong. A dependency's 404 that nobody has caught is
 * not: the caller gets an internal error for it. An error status that was sent decides, since a filter may have chosen it.
 */
export function blamesTheCaller(error: unknown, status = 0): boolean {
  if (status >= 400) return !isServersFault(status);
  if (codeOf(error) !== undefined) return false;
  if (error instanceof HttpException) return !isServersFault(error.getStatus());
  const { rpc, graphql } = exceptionClasses;
  if (graphql && error instanceof graphql.GraphQLError) return GRAPHQL_CODES.includes(error.extensions?.code);
  return rpc !== undefined && error instanceof rpc.RpcException && isClientError(error);
}
