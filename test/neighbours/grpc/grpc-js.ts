import { createRequire } from 'node:module';
import type * as GrpcJs from '@grpc/grpc-js';

/** The grpc-js of the clients in this process. `oldest.test.ts` and `middle.test.ts` choose another than the newest. */
export const grpc = createRequire(import.meta.url)(process.env.GRPC_JS ?? '@grpc/grpc-js') as typeof GrpcJs;
