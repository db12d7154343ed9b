import { checkGrpcVersion } from './peer.js';

checkGrpcVersion('nestjs-timebox/grpc');

export { scopeInterceptor } from './scope-interceptor.js';
