import fc from 'fast-check';

const int = (min: number, max: number) => fc.integer({ min, max });
const maybe = <T>(value: fc.Arbitrary<T>, freq = 2) => fc.option(value, { nil: undefined, freq });
/** Multiples of five, so that things often fall due at the same moment. */
const ms = (min: number, max: number) => int(min / 5, max / 5).map((steps) => steps * 5);
const rarely = <T>(value: fc.Arbitrary<T>) =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: 3 }, { arbitrary: value, weight: 1 });

const policies = {
  fallback: fc.constantFrom({ value: 'spare' }, { handler: () => Promise.reject(new Error('no spare')) }),
  retry: fc.record({
    maxAttempts: int(1, 4),
    delay: ms(0, 20),
    jitter: fc.constant('none'),
    maxDuration: rarely(ms(5, 100)),
    retryOnResult: rarely(fc.constant((value: unknown) => value === 'unwanted')),
    budget: maybe(fc.record({ ratio: fc.constantFrom(0, 0.5), minPerSecond: fc.constantFrom(0, 0.2) })),
  }),
  coalesce: fc.record({ maxKeys: fc.constantFrom(1, 1000) }),
  staleOnError: fc.record({ maxAge: ms(5, 100), maxKeys: fc.constantFrom(1, 1000) }),
  hedge: fc.record({ delay: ms(0, 30), maxHedges: int(1, 2) }),
  circuitBreaker: fc.record({
    window: fc.oneof(fc.record({ calls: int(1, 4) }), fc.record({ duration: ms(20, 100) })),
    minimumCalls: int(1, 3),
    slowCallDuration: rarely(ms(5, 30)),
    openFor: ms(5, 40),
    probes: int(1, 2),
  }),
  rateLimit: fc.record({ limit: int(1, 3), per: ms(5, 50), maxWait: ms(0, 80) }),
  timeout: fc.record({ duration: ms(5, 40), idle: rarely(ms(5, 20)) }),
  bulkhead: fc.record({ maxConcurrent: int(1, 3), maxQueue: int(0, 4), maxWait: rarely(ms(0, 30)) }),
};

const stack = fc.record({
  fallback: rarely(policies.fallback),
  staleOnError: rarely(policies.staleOnError),
  coalesce: rarely(policies.coalesce),
  retry: maybe(policies.retry, 3),
  hedge: maybe(policies.hedge),
  circuitBreaker: maybe(policies.circuitBreaker),
  rateLimit: maybe(policies.rateLimit),
  timeout: maybe(policies.timeout, 3),
  bulkhead: maybe(policies.bulkhead, 4),
});

const method = fc.record({
  stack,
  kind: fc.constantFrom('promise', 'observable', 'iterable'),
  declared: fc.boolean(),
  /** Whether its policies come from a rule of `weave`. */
  woven: fc.boolean(),
  /** Those that it has of an aspect around each call, and one around each attempt. */
  aspects: fc.subarray(['call', 'attempt']),
  /** Undefined for no key function. */
  maxKeys: maybe(fc.constantFrom(1, 2, 1000)),
});

/** What one attempt does. A delay of 0 is synchronous. */
const behaviour = fc.record({
  delay: fc.oneof(fc.constant(0), ms(5, 50)),
  values: int(0, 3),
  end: fc.constantFrom('fine', 'fine', 'unwanted', 'fail', 'fail', 'throw'),
  heeds: fc.boolean(),
  /** The method that it calls first, without waiting for it. */
  nested: rarely(int(0, 1)),
});

const request = fc.record({
  at: ms(0, 80),
  method: fc.constantFrom(0, 0, 0, 1),
  key: fc.constantFrom('a', 'a', 'b', 'c'),
  attempts: fc.array(behaviour, { minLength: 1, maxLength: 3 }),
  abort: maybe(fc.record({ by: fc.constantFrom('signal', 'timeout', 'leaving'), after: ms(0, 50) })),
  /** How long the caller holds the result before it consumes it. */
  heldFor: rarely(ms(0, 40)),
  /** The consumer leaves once it has this many values. */
  take: rarely(int(1, 2)),
  /** The keys of further calls, made the moment that this one ends. */
  followUps: rarely(fc.array(fc.constantFrom('a', 'b'), { maxLength: 2 })),
});

const change = fc.record({
  at: ms(0, 100),
  method: int(0, 1),
  stack,
  off: rarely(fc.constantFrom(...Object.keys(policies))),
});

const fault = fc.record({
  at: ms(0, 80),
  for: ms(5, 60),
  effect: fc.constantFrom({ latency: 10 }, { error: () => new Error('injected') }, { hang: true }),
});

export const scenario = fc.record({
  methods: fc.tuple(method, method),
  requests: fc.array(request, { minLength: 1, maxLength: 16, size: 'max' }),
  changes: fc.array(change, { maxLength: 2 }),
  fault: rarely(fault),
});

type ValueOf<A> = A extends fc.Arbitrary<infer T> ? T : never;
export type Scenario = ValueOf<typeof scenario>;
export type Request = ValueOf<typeof request>;
export type Behaviour = ValueOf<typeof behaviour>;
export type MethodPlan = ValueOf<typeof method>;
