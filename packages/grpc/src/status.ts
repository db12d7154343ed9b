import { labelOf } from '../../core/src/index.js';
import type { GrpcStatus } from './driver.js';

export const CANCELLED = 1;
const DEADLINE_EXCEEDED = 4;

/** A server that reaches the deadline either says so, or resets the stream. */
export function mayBeDeadline({ code }: GrpcStatus): boolean {
  return code === DEADLINE_EXCEEDED || code === CANCELLED;
}

export function detailsOf(reason: unknown): string {
  return `The call's scope was aborted: ${labelOf(reason)}`;
}

/** By its `cause`, whoever shares the call can tell that the abort was another's. */
export function abortedStatus(reason: unknown, requestMetadata: object): GrpcStatus {
  const Metadata = requestMetadata.constructor as new () => object;
  return { code: CANCELLED, details: detailsOf(reason), metadata: new Metadata(), cause: reason };
}

/** The error for a write, in the shape that grpc-js gives the error of the call. */
export function abortedError(reason: unknown): Error {
  const details = detailsOf(reason);
  return Object.assign(new Error(`${CANCELLED} CANCELLED: ${details}`), {
    code: CANCELLED,
    details,
    cause: reason,
  });
}

/** Whether this is the error that grpc-js made of the status. */
export function isErrorOf(status: GrpcStatus, error: unknown): boolean {
  return (error as Partial<GrpcStatus> | null | undefined)?.metadata === status.metadata;
}
