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

/**
 * Whether a handler's error tells its caller that the request was wrong. A dependency's 404 that nobody has caught is
 * not: the caller gets an internal error for it.
 */
export function blamesTheCaller(error: unknown): boolean {
  if (codeOf(error) !== undefined) return false;
  if (error instanceof HttpException) return error.getStatus() < 500;
  const { rpc, graphql } = exceptionClasses;
  if (graphql && error instanceof graphql.GraphQLError) return GRAPHQL_CODES.includes(error.extensions?.code);
  return rpc !== undefined && error instanceof rpc.RpcException && isClientError(error);
}
