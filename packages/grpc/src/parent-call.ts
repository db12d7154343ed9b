import type { GrpcCallOptions } from './driver.js';

// The bits of grpc-js's `propagate_flags`.
const DEADLINE = 1;
const CANCELLATION = 8;
const ALL = 0xffff;

/** What grpc-js uses of a call's `parent`, which is normally the call that a server is handling. */
interface Parent {
  on(event: string, listener: () => void): unknown;
  getDeadline(): Date | number;
}

interface ParentOptions {
  parent?: Parent | null;
  propagate_flags?: number | null;
}

/**
 * Cancels every call that later interceptors make with a call's options. A retrying interceptor makes its further calls
 * directly on the channel, where no cancel along the chain reaches them. But grpc-js ties each one to `options.parent`.
 */
export class ParentCall {
  private isCancelled = false;
  private readonly cancels: (() => void)[] = [];
  private Metadata: (new () => object) | undefined;

  /** The options, with this as their parent. A parent of their own still passes on what their flags ask for. */
  addTo<Options extends GrpcCallOptions>(options: Options): Options {
    const { parent: own, propagate_flags: ownFlags } = options as ParentOptions;
    const flags = ownFlags ?? ALL;
    const parent: Parent = {
      on: (event, listener) => {
        if (event !== 'cancelled' || flags & CANCELLATION) own?.on(event, listener);
        if (event === 'cancelled') this.onCancel(listener);
        return parent;
      },
      getDeadline: () => {
        // grpc-js sets its timer even for a call that is cancelled, and that timer would keep the process alive.
        if (this.isCancelled) return 0;
        return own && flags & DEADLINE ? own.getDeadline() : Infinity;
      },
    };
    // Interceptors may read more of a parent than grpc-js does.
    Object.setPrototypeOf(parent, own ?? this);
    return { ...options, parent, propagate_flags: flags | DEADLINE | CANCELLATION };
  }

  /** For interceptors that pass on a parent's metadata. It is empty, and undefined until the call starts. */
  get metadata(): object | undefined {
    return this.Metadata && new this.Metadata();
  }

  /** Learns the class of metadata, since this package does not import grpc-js. */
  start(metadata: object): void {
    this.Metadata = metadata.constructor as new () => object;
  }

  cancel(): void {
    this.isCancelled = true;
    for (const cancel of this.cancels) cancel();
  }

  private onCancel(cancel: () => void): void {
    // A call that is cancelled before its start is never sent.
    if (this.isCancelled) cancel();
    else this.cancels.push(cancel);
  }
}
