import { Logger } from '@nestjs/common';
import type { BaseRpcExceptionFilter, RpcException } from '@nestjs/microservices';
import type { BaseWsExceptionFilter, WsException } from '@nestjs/websockets';
import type { GraphQLError } from 'graphql';
import { labelOf } from '../../../core/src/index.js';
import type { HandlerKind } from './handlers.js';

interface ExceptionClasses {
  rpc?: { RpcException: typeof RpcException; BaseRpcExceptionFilter: typeof BaseRpcExceptionFilter };
  ws?: { WsException: typeof WsException; BaseWsExceptionFilter: typeof BaseWsExceptionFilter };
  graphql?: { GraphQLError: typeof GraphQLError };
}

/** From the optional packages, each loaded at boot if the application has a handler of its kind. */
export const exceptionClasses: ExceptionClasses = {};

export async function loadExceptionClasses(kind: HandlerKind): Promise<void> {
  // Bundlers let a package be missing only if its import stands directly in a `try`. The build keeps it so.
  try {
    if (kind === 'rpc') exceptionClasses.rpc ??= await import('@nestjs/microservices');
    else if (kind === 'ws') exceptionClasses.ws ??= await import('@nestjs/websockets');
    else if (kind === 'graphql') exceptionClasses.graphql ??= await import('graphql');
  } catch (error) {
    new Logger('Timebox').warn(
      `The package with the exception class for ${kind} handlers did not load (${labelOf(error)}), so their callers may get no code`,
    );
  }
}
