import fc from 'fast-check';
import type { PolicyOptions } from 'nestjs-timebox';

export const CLASSES = ['Users', 'Stock'] as const;
export const METHODS = ['find', 'load', 'cached'] as const;
const POLICY_NAMES = ['db', 'api'] as const;
const KINDS = ['sync', 'async', 'promise', 'observable'] as const;

export type Kind = (typeof KINDS)[number];
export type Overrides = Record<string, PolicyOptions>;

/** The decorators at one place. */
export interface Decorators {
  policies: PolicyOptions;
  use?: string;
  aspect?: true;
  detached?: true;
}

export interface ClassPlan {
  decorators: Decorators;
  /** One for each of `METHODS`. */
  methods: { kind: Kind; typed: boolean; decorators: Decorators }[];
}

export interface Plan {
  /** One for each of `CLASSES`. Their methods have the same names. */
  classes: ClassPlan[];
  policies: Overrides;
  weave: { classes: string; methods: string; decorators: Decorators }[];
  /** What `configure` is given first, one after another. */
  earlier: Overrides[];
  overrides: Overrides;
}

/** Each policy always has the same fields, so later options replace earlier ones whole. */
const OPTIONS = {
  timeout: fc.constantFrom(10, 50, 500),
  retry: fc.constantFrom(2, 3).map((maxAttempts) => ({ maxAttempts, delay: 5, jitter: 'none' as const })),
  circuitBreaker: fc
    .constantFrom(20, 1000)
    .map((openFor) => ({ minimumCalls: 1, failureRate: 0.01, openFor })),
  bulkhead: fc.constantFrom(1, 2).map((maxConcurrent) => ({ maxConcurrent, maxQueue: 0 })),
  rateLimit: fc.constantFrom(1, 3).map((limit) => ({ limit, per: 1000 })),
  monitor: fc.constant({ slowerThan: 30 }),
  coalesce: fc.constant({ key: (): string => 'all' }),
};

/** One time in `odds` it gives a value. */
const sometimes = <T>(odds: number, value: fc.Arbitrary<T>): fc.Arbitrary<T | undefined> =>
  fc.oneof({ weight: odds - 1, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: value });

const withoutGaps = <T extends object>(all: T): T =>
  Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined)) as T;

function policySets(odds: number, mayTurnOff: boolean): fc.Arbitrary<PolicyOptions> {
  const fallback = fc.constantFrom('cached', 'cached', 'cached', 'find').map((handler) => ({ handler }));
  const fields = Object.entries<fc.Arbitrary<unknown>>({ ...OPTIONS, fallback }).map(([name, options]) => {
    const value = mayTurnOff ? fc.oneof(options, options, fc.constant(false)) : options;
    return [name, sometimes(name === 'fallback' && mayTurnOff ? 2 : odds, value)];
  });
  return fc.record<PolicyOptions>(Object.fromEntries(fields)).map(withoutGaps);
}

const decorators: fc.Arbitrary<Decorators> = fc.record({
  policies: policySets(7, false),
  use: sometimes(4, fc.constantFrom(...POLICY_NAMES)),
  aspect: sometimes(5, fc.constant(true as const)),
  detached: sometimes(10, fc.constant(true as const)),
});
const perhapsDecorators = fc.oneof(fc.constant<Decorators>({ policies: {} }), decorators);

const exactly = <T>(length: number, item: fc.Arbitrary<T>): fc.Arbitrary<T[]> =>
  fc.array(item, { minLength: length, maxLength: length });

const method = fc.record({
  kind: fc.constantFrom(...KINDS),
  typed: fc.boolean(),
  decorators: perhapsDecorators,
});

const key = fc.constantFrom(
  ...POLICY_NAMES,
  ...CLASSES.flatMap((name) => [`${name}.*`, ...METHODS.map((it) => `${name}.${it}`)]),
  ...['*', 'd*', '*.find', '*s.*d', 'Us*.*'],
);

const overrides = fc
  .uniqueArray(fc.tuple(key, policySets(5, true)), { minLength: 1, maxLength: 3, selector: ([name]) => name })
  .map((entries): Overrides => Object.fromEntries(entries));

export const plans: fc.Arbitrary<Plan> = fc.record({
  classes: exactly(CLASSES.length, fc.record({ decorators, methods: exactly(METHODS.length, method) })),
  policies: fc.record({ db: policySets(5, false), api: policySets(5, false) }),
  weave: fc.array(
    fc.record({
      classes: fc.constantFrom(...CLASSES),
      methods: fc.constantFrom('*', ...METHODS),
      decorators,
    }),
    { maxLength: 2 },
  ),
  earlier: fc.array(overrides, { maxLength: 2 }),
  overrides,
});
