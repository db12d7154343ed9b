import { LaterFrame, type WatchedCall } from '../../pipeline/watched-call.js';
import { reporterFor, reportIfUnawaited } from '../../scope/unawaited.js';
import { hasMethod, hasOwnThen, isBarePromise, NativePromise } from '../kinds.js';
import { promiseFront, viewOf } from '../view.js';

const ignore = (): void => undefined;

/**
 * Ends a call as its promise does. The caller must get the promise that this returns: listening has marked the
 * method's own as handled, so a failure that nobody awaits would go unreported.
 */
export function follow(call: WatchedCall, promise: Promise<unknown>): Promise<unknown> {
  const followed: Promise<unknown> = promise.then(
    (value) => {
      call.succeed();
      return value;
    },
    (error: unknown) => {
      // The method may have returned the promise of a cancelled call, which does not end the process either.
      if (call.isUnwanted && error === call.parent?.reason)
        reportIfUnawaited(followed, reporterFor(error, call.operation, call.pipeline.host.abortReports));
      call.fail(error);
      throw error;
    },
  );
  return followed;
}

/** The same for any thenable. Its `then` may begin work, so that runs as a part of the call. */
function followThenable(call: WatchedCall, thenable: PromiseLike<unknown>): Promise<unknown> {
  const listen = (): Promise<unknown> =>
    new NativePromise((resolve, reject) => void thenable.then(resolve, reject));
  return follow(call, new LaterFrame(call).run(listen));
}

/** For a promise that is at work already. One with members of its own keeps them. */
export function watchPromise(call: WatchedCall, original: Promise<unknown>): object {
  // Bluebird's `then` gives a promise with all of its members.
  if (isBarePromise(original) || hasMethod(original, 'isFulfilled')) {
    call.start();
    return follow(call, original);
  }
  let followed: Promise<unknown> | undefined;
  let isAwaited = false;
  let isCallersOwn = false;
  const listen = (): Promise<unknown> => {
    if (followed) return followed;
    call.start();
    return (followed = followThenable(call, original));
  };
  // Its `then` may do more than listen: OpenAI's reads the body, which `asResponse()` must find unread.
  if (hasOwnThen(original)) void NativePromise.resolve().then(() => void (isCallersOwn || listen()));
  else void listen();

  const awaited = (): Promise<unknown> => {
    isAwaited = true;
    return listen();
  };
  return viewOf(original, promiseFront(original, awaited), (key) => {
    if (!hasMethod(original, key)) return false;
    // A caller who uses `json()` hears of a failure through the promise that this gives.
    if (!isAwaited) followed?.catch(ignore);
    isCallersOwn = followed === undefined;
    call.dismiss();
    return isCallersOwn;
  });
}

/** Each `await` of a lazy thenable is a call. Once its caller uses another member, it is no longer watched. */
export function watchLazy(call: WatchedCall, original: PromiseLike<unknown>): object {
  const awaited = (): Promise<unknown> => followThenable(call.startForConsumer(), original);
  return viewOf(original, promiseFront(original, awaited), () => {
    call.dismiss();
    return true;
  });
}
