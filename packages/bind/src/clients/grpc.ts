import { bindGrpcProxy } from '../../../grpc/src/internal.js';
import type { ClientKind } from '../client-kind.js';
import { hasMethods, peek } from '../shape.js';

/** Nest's `ClientGrpcProxy`, from `ClientsModule`, `ClientProxyFactory` or `@Client()`. */
export const grpcClient: ClientKind = {
  name: 'gRPC client',
  isRemoteCall: true,
  coreOf: (value) =>
    hasMethods(value, 'getService', 'createClientByServiceName') && peek(value, 'grpcClients') && value,
  bind: (proxy, binder) => binder.onUndo(bindGrpcProxy(proxy)),
};
