import { isReadable, Readable } from 'node:stream';
import type { Method } from '../../core/src/index.js';

const RESPONSE_READERS = ['arrayBuffer', 'blob', 'bytes', 'formData', 'json', 'text'];
const STREAM_READERS = ['getReader', 'pipeThrough', 'pipeTo', 'values', Symbol.asyncIterator];

type Body = NodeJS.ReadableStream & { locked?: boolean };

/**
 * How far a fetch has come, which decides when an abort reaches the method as its error. A body that nobody reads
 * fails too, but the method may never learn of that. It keeps neither the response nor the body alive.
 */
export class FetchProgress {
  private response: WeakRef<object> | undefined = undefined;
  private body: WeakRef<Body> | undefined = undefined;

  arrived(response: object, body: object): void {
    this.response = new WeakRef(response);
    this.body = new WeakRef(body as Body);
  }

  /** Whether the method waits for the response, or is in the middle of its body. */
  get isInFlight(): boolean {
    const { openBody } = this;
    return (
      !this.body || (openBody !== undefined && (openBody.locked === true || Readable.isDisturbed(openBody)))
    );
  }

  /** For a body that is about to fail unread: calls `fn` if the method goes on to read it. */
  onLateRead(fn: () => void): void {
    const { openBody } = this;
    if (!openBody || this.isInFlight) return;
    watch(openBody, STREAM_READERS, fn);
    watch(this.response?.deref() ?? {}, RESPONSE_READERS, fn);
  }

  private get openBody(): Body | undefined {
    const body = this.body?.deref();
    return body && isReadable(body) ? body : undefined;
  }
}

function watch(target: object, methods: readonly PropertyKey[], onCall: () => void): void {
  for (const key of methods) {
    const original: unknown = Reflect.get(target, key);
    if (typeof original !== 'function') continue;
    const value: Method = function (...args) {
      onCall();
      return (original as Method).apply(this, args);
    };
    Reflect.defineProperty(target, key, { value, writable: true, configurable: true });
  }
}
