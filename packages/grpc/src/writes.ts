import { AsyncResource } from 'node:async_hooks';
import { Duplex, Writable } from 'node:stream';
import type { Scope } from '../../core/src/index.js';
import { abortedError } from './status.js';

type WriteCallback = (error?: Error | null) => void;

/** What goes with a message. A stream of requests takes no further message until `callback` has been called. */
interface WriteContext {
  callback?: WriteCallback;
}

/**
 * The context for a write that fails when the scope aborts. grpc-js never calls back a write that is waiting when its
 * call ends, so `pipeline()` would wait for ever. That is why a write watches the scope even after its call has ended.
 */
export function failingOnAbort(context: WriteContext, scope: Scope, isDuplex: boolean): WriteContext {
  const { callback } = context;
  if (!callback) return context;
  let isAborted = false;
  const writer = new AsyncResource('TimeboxGrpcWrite');
  const stopWatching = scope.onAbort((reason) => {
    isAborted = true;
    // The call's own status goes first, and so does the 'end' that follows it on a stream of responses.
    setImmediate(() => writer.runInAsyncScope(() => failWrite(callback, abortedError(reason), isDuplex)));
  });
  return {
    ...context,
    callback: (error) => {
      stopWatching();
      if (!isAborted) callback(error);
    },
  };
}

/**
 * A stream whose write fails is destroyed and emits 'error'. grpc-js asks for no such listener on a call that has a
 * callback, so that would end the process. An interceptor is not given the stream, and can only meet it as the `this`
 * of that `destroy()`. The method is replaced for this one synchronous callback, and is the same for other streams.
 */
function failWrite(callback: WriteCallback, error: Error, isDuplex: boolean): void {
  const { prototype } = isDuplex ? Duplex : Writable;
  const own = Object.getOwnPropertyDescriptor(prototype, 'destroy');
  const destroy: (this: Writable, cause?: Error) => Writable = Reflect.get(prototype, 'destroy');
  Reflect.set(prototype, 'destroy', function (this: Writable, ...args: [cause?: Error]): Writable {
    if (this.errored !== error) return destroy.apply(this, args);
    // A two-way stream has emitted the call's error already. `pipeline()` finds this one in `errored`.
    if (isDuplex) return destroy.call(this);
    this.on('error', () => undefined);
    return destroy.apply(this, args);
  });
  try {
    callback(error);
  } finally {
    if (own) Reflect.defineProperty(prototype, 'destroy', own);
    else Reflect.deleteProperty(prototype, 'destroy');
  }
}
