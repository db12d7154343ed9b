import { runInThisContext } from 'node:vm';

type Emit = (this: unknown, event: unknown, ...args: unknown[]) => unknown;

/** Returns what to do in place of Node and the application's listeners, or undefined to leave a rejection to them. */
type Claim = (reason: unknown, promise?: object) => (() => void) | undefined;

/**
 * Lets `claim` take unhandled rejections before Node does. A listener cannot do that, because Node stops ending the
 * process for any rejection as soon as there is one. So this wraps `process.emit`.
 *
 * That is done once for the process. `state` is kept under `key`, and a second copy of this package gets the first's.
 */
export function interceptRejections<T>(key: symbol, claim: Claim, state: T): T {
  // Node's own objects, of which Jest gives each test file a copy.
  const global = runInThisContext('globalThis') as { process: { emit: Emit } } & Record<
    symbol,
    T | undefined
  >;
  if (global[key]) return global[key];
  Object.defineProperty(global, key, { value: state });
  const target = global.process;
  const intercepts = interceptorOf(claim);
  const inners = new WeakMap<Emit, Emit>();
  const wrap = (inner: Emit): Emit => {
    if (typeof inner !== 'function' || inners.has(inner)) return inner;
    const emit: Emit = function (...args) {
      return intercepts(args[0], args[1], args[2]) || inner.apply(this, args);
    };
    inners.set(emit, inner);
    return emit;
  };
  let current = wrap(target.emit);
  // An accessor, because signal-exit assigns `process.emit` as it found it when it was imported, which would drop ours.
  Reflect.defineProperty(target, 'emit', {
    configurable: true,
    enumerable: false,
    get: () => current,
    set(this: object, value: Emit): void {
      if (this === target) current = wrap(value);
      else Object.defineProperty(this, 'emit', { value, writable: true, configurable: true });
    },
  });
  return state;
}

function interceptorOf(claim: Claim): (event: unknown, first: unknown, second: unknown) => boolean {
  const claimed = new WeakSet<object>();
  const tryClaim: Claim = (reason, promise) => {
    try {
      return claim(reason, promise);
    } catch {
      // A reason that cannot be read is not ours.
      return undefined;
    }
  };
  return (event, first, second) => {
    if (event === 'rejectionHandled') return claimed.has(first as object);
    // Under `--unhandled-rejections=strict` these two come first.
    if (event === 'uncaughtException' || event === 'uncaughtExceptionMonitor')
      return second === 'unhandledRejection' && tryClaim(first) !== undefined;
    const report = event === 'unhandledRejection' ? tryClaim(first, second as object) : undefined;
    if (!report) return false;
    if (Object(second) === second) claimed.add(second as object);
    report();
    return true;
  };
}
