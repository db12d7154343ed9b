// What this package uses of @grpc/grpc-js. It imports nothing from it, so it fits whichever copy the client has.

/** The options of one call, as an interceptor gets them. */
export interface GrpcCallOptions {
  deadline?: Date | number;
  method_definition: { path: string; responseStream: boolean };
}

/** How a call ended. grpc-js copies every field to the error that it makes of a failure. */
export interface GrpcStatus {
  code: number;
  details: string;
  metadata: object;
  cause?: unknown;
}

/** Hears what the server sends. */
export interface GrpcListener {
  onReceiveMetadata?(metadata: object): void;
  onReceiveMessage?(message: unknown): void;
  onReceiveStatus?(status: GrpcStatus): void;
}

/** One link in a call's chain of interceptors. */
export interface GrpcCall {
  start(metadata: object, listener?: GrpcListener): void;
  sendMessageWithContext(context: object, message: unknown): void;
  sendMessage(message: unknown): void;
  startRead(): void;
  halfClose(): void;
  cancelWithStatus(code: number, details: string): void;
  getPeer(): string;
  /** Older versions of grpc-js lack it. */
  getAuthContext?(): unknown;
}

/** Whether a method's requests are a stream. */
export function isUpload(method: GrpcCallOptions['method_definition']): boolean {
  return 'requestStream' in method && method.requestStream === true;
}
