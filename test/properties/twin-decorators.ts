import 'reflect-metadata';
import * as timebox from 'nestjs-timebox';

type Method = (this: any, ...args: any[]) => any;
/** Records a step of the call that has these arguments. */
type Log = (args: any[], step: string) => void;

const LONG = '1000h';
const nothing = () => false;
const breaker = { window: { duration: LONG }, minimumCalls: 1e9 };
const bulkhead = { maxConcurrent: 1e6 };
const rateLimit = { limit: 1e9 };
const retry = { retryOn: nothing };

/** No two calls have one id, so none shares a run. */
const coalesce = { key: (call: any) => call.id };
const staleOnError = { key: () => 'all', maxAge: LONG, on: nothing };
const hedge = { delay: LONG };

export class PassThrough implements timebox.Aspect {
  around(call: timebox.JoinPoint) {
    return call.proceed();
  }
}

export const NAMED_POLICIES = {
  roomy: {
    timeout: LONG,
    retry,
    circuitBreaker: breaker,
    bulkhead,
    rateLimit,
    coalesce,
    staleOnError,
    hedge,
  },
};

/** Every decorator of the library, with limits that never fire. */
export const POLICIES = {
  Timeout: () => timebox.Timeout(LONG),
  'Timeout with idle': () => timebox.Timeout(LONG, { idle: LONG }),
  NoTimeout: () => timebox.NoTimeout(),
  Retryable: () => timebox.Retryable(retry),
  RetryOperation: () => timebox.RetryOperation({ retryCount: 0 }),
  Fallback: () => timebox.Fallback({ value: 'spare' }, { on: nothing }),
  Monitor: () => timebox.Monitor({ slowerThan: LONG }),
  CircuitBreaker: () => timebox.CircuitBreaker(breaker),
  'named CircuitBreaker': () => timebox.CircuitBreaker({ ...breaker, name: 'common' }),
  Bulkhead: () => timebox.Bulkhead(bulkhead),
  'named Bulkhead': () => timebox.Bulkhead({ ...bulkhead, name: 'common' }),
  RateLimit: () => timebox.RateLimit(rateLimit),
  'named RateLimit': () => timebox.RateLimit({ ...rateLimit, name: 'common' }),
  UsePolicy: () => timebox.UsePolicy('roomy'),
  Detached: () => timebox.Detached(),
  Coalesce: () => timebox.Coalesce(coalesce),
  StaleOnError: () => timebox.StaleOnError(staleOnError),
  Hedge: () => timebox.Hedge(hedge),
  'aspect of a call': timebox.aspectDecorator(PassThrough),
  'aspect of an attempt': timebox.aspectDecorator(PassThrough, { per: 'attempt' }),
};

function around(inner: Method, log: Log): Method {
  return function (...args) {
    log(args, 'enters');
    try {
      const result = inner.apply(this, args);
      log(args, 'returns');
      return result;
    } catch (error) {
      log(args, 'throws');
      throw error;
    }
  };
}

function aroundAsync(inner: Method, log: Log): Method {
  return async function (...args) {
    log(args, 'enters');
    try {
      const result = await inner.apply(this, args);
      log(args, 'resolves');
      return result;
    } catch (error) {
      log(args, 'rejects');
      throw error;
    }
  };
}

const copying = (wrap: typeof around) => (inner: Method, log: Log) => {
  const wrapper = Object.defineProperty(wrap(inner, log), 'name', { value: inner.name });
  for (const key of Reflect.getOwnMetadataKeys(inner)) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, inner), wrapper);
  }
  return Object.assign(wrapper, inner);
};

/** The ways in which other people's decorators wrap a method. */
export const WRAPPERS = {
  'sync wrapper': around,
  'sync wrapper that copies metadata': copying(around),
  'async wrapper': aroundAsync,
  'async wrapper that copies metadata': copying(aroundAsync),
  'proxy wrapper': (inner: Method, log: Log): Method =>
    new Proxy(inner, { apply: (_, self, args) => around(inner, log).apply(self, args) }),
};

export type PolicyName = keyof typeof POLICIES;
export type DecoratorName = PolicyName | keyof typeof WRAPPERS;

export const isPolicy = (name: DecoratorName): name is PolicyName => name in POLICIES;

/** Makes a decorator, for a method or for each method of a class, from a function that wraps one. */
export function wrapping(wrap: (inner: Method) => Method) {
  return (target: any, _key?: string, descriptor?: PropertyDescriptor): void => {
    if (descriptor) descriptor.value = wrap(descriptor.value);
    else {
      const keys = Object.getOwnPropertyNames(target.prototype).filter((key) => key !== 'constructor');
      for (const key of keys) target.prototype[key] = wrap(target.prototype[key]);
    }
  };
}
