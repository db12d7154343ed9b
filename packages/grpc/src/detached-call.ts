import { detach } from '../../core/src/index.js';
import type { GrpcCall, GrpcListener } from './driver.js';

/**
 * Passes a call on, in no scope. A channel opens its connection in the async context of the call that needs it
 * first, and from then on answers every call there, those of other clients of the same address included.
 */
export class DetachedCall implements GrpcCall {
  /** Without a `nextCall`, the call goes nowhere. The field has grpc-js's name, which private-state.ts follows. */
  constructor(private readonly nextCall: GrpcCall | undefined) {}

  start(metadata: object, listener: GrpcListener = {}): void {
    // A client without this interceptor may have opened the connection in a scope.
    const detached: GrpcListener = {
      onReceiveMetadata: (received) => detach(() => listener.onReceiveMetadata?.(received)),
      onReceiveMessage: (message) => detach(() => listener.onReceiveMessage?.(message)),
      onReceiveStatus: (status) => detach(() => listener.onReceiveStatus?.(status)),
    };
    detach(() => this.nextCall?.start(metadata, detached));
  }

  sendMessageWithContext(context: object, message: unknown): void {
    detach(() => this.nextCall?.sendMessageWithContext(context, message));
  }

  sendMessage(message: unknown): void {
    this.sendMessageWithContext({}, message);
  }

  startRead(): void {
    detach(() => this.nextCall?.startRead());
  }

  halfClose(): void {
    detach(() => this.nextCall?.halfClose());
  }

  cancelWithStatus(code: number, details: string): void {
    detach(() => this.nextCall?.cancelWithStatus(code, details));
  }

  getPeer(): string {
    return this.nextCall?.getPeer() ?? 'unknown';
  }

  getAuthContext(): unknown {
    return this.nextCall?.getAuthContext?.() ?? null;
  }
}
