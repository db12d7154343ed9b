import { checkPeer } from '../../core/src/index.js';

/** Throws a `TimeboxConfigError` that names `user` if the installed grpc-js is too old. */
export function checkGrpcVersion(user: string): void {
  checkPeer(user, '@grpc/grpc-js', '1.8.0');
}
