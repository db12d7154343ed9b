import { isRecord, TimeboxConfigError } from '../../core/src/index.js';
import { bindService } from './bind-service.js';
import { clientFieldsOf, type ServiceClass } from './client-fields.js';
import { checkGrpcVersion } from './peer.js';

function isServiceClass(value: unknown): value is ServiceClass {
  return typeof value === 'function' && 'service' in value && isRecord(value.service);
}

/** Despite its name, `grpcClients` holds the proxy's protobuf packages, with a class for each of their services. */
function servicesOf(proxy: object): ServiceClass[] {
  const packages: unknown = Object.getOwnPropertyDescriptor(proxy, 'grpcClients')?.value;
  if (!Array.isArray(packages))
    throw new TimeboxConfigError(
      "Only Nest's ClientGrpcProxy can be bound, and this object has no grpcClients",
    );
  return packages.flatMap((members: object) => Object.values(members).filter(isServiceClass));
}

/**
 * Makes the calls of Nest's `ClientGrpcProxy` obey scopes, as `scopeInterceptor` does. Returns what undoes it.
 *
 * It binds the classes of the proxy's services, which each proxy makes for itself. Their instances would not do: Nest 10
 * makes one for each `getService()`, and remembers only the last.
 *
 * @throws TimeboxConfigError if grpc-js is too old or its clients are not understood. Nothing is bound then.
 */
export function bindGrpcProxy(proxy: object): () => void {
  checkGrpcVersion('Binding a gRPC client');
  const services = servicesOf(proxy).map((service) => ({ service, fields: clientFieldsOf(service) }));
  const undos = services.map(({ service, fields }) => bindService(service, fields));
  return () => {
    for (const undo of undos.splice(0)) undo();
  };
}
