import fc from 'fast-check';
import { POLICIES, WRAPPERS, type DecoratorName } from './twin-decorators.js';

/** What one call returns. */
export type Shape = 'value' | 'promise' | 'lazy' | 'hot' | 'subject' | 'piped' | 'deferred' | 'generator';

/** The shapes that each kind of method may return. */
const SHAPES = {
  sync: ['value'],
  async: ['promise'],
  promise: ['promise'],
  lazy: ['lazy'],
  hot: ['hot'],
  subject: ['subject'],
  piped: ['piped'],
  deferred: ['deferred'],
  generator: ['generator'],
  mixed: ['value', 'promise', 'hot', 'lazy'],
} satisfies Record<string, Shape[]>;

export type MethodKind = keyof typeof SHAPES;
export const METHOD_KINDS = Object.keys(SHAPES) as MethodKind[];

export interface MethodPlan {
  kind: MethodKind;
  /** Whether it has a `design:returntype`. */
  typed: boolean;
  /** Top to bottom. */
  decorators: DecoratorName[];
}

export interface CallPlan {
  /** Its path in the tree of calls. */
  id: string;
  method: number;
  shape: Shape;
  /** `throws` is from the method's body, before there is a result; `fails` is from the result. */
  ending: 'succeeds' | 'fails' | 'throws';
  /** Whether its work waits for a turn of the event loop. A Subject then stays idle until the last round is over. */
  pauses: boolean;
  /**
   * What its caller does with a lazy value or a stream. `partly` chains a member to the first, and leaves the
   * second after one value. None subscribes twice, since a second subscription calls a decorated method again.
   */
  use: 'at once' | 'later' | 'partly' | 'never';
  /** Calls that its body makes and does not wait for. */
  started: CallPlan[];
  /** Calls that its work waits for, in turn. The first to fail fails it. */
  awaited: CallPlan[];
}

export interface Plan {
  /** On the class, top to bottom. */
  decorators: DecoratorName[];
  methods: MethodPlan[];
  /** Groups of calls. Those of a group run together, once the group before has come to rest. */
  rounds: CallPlan[][];
}

type Draft = Omit<CallPlan, 'id' | 'shape' | 'started' | 'awaited'> & {
  shape: number;
  started: Draft[];
  awaited: Draft[];
};

function draft(depth: number): fc.Arbitrary<Draft> {
  const inner = depth === 0 ? fc.constant([]) : fc.array(draft(depth - 1), { maxLength: depth });
  return fc.record({
    method: fc.nat(3),
    shape: fc.nat(5),
    ending: fc.constantFrom('succeeds', 'succeeds', 'succeeds', 'fails', 'throws'),
    pauses: fc.boolean(),
    use: fc.constantFrom('at once', 'later', 'partly', 'never'),
    started: inner,
    awaited: inner,
  });
}

function stack(policies: number, wrappers: number): fc.Arbitrary<DecoratorName[]> {
  const some = (table: object, maxLength: number) =>
    fc.subarray(Object.keys(table) as DecoratorName[], { maxLength });
  return fc
    .tuple(some(POLICIES, policies), some(WRAPPERS, wrappers))
    .map((lists) => lists.flat())
    .chain((names) => fc.shuffledSubarray(names, { minLength: names.length }));
}

function method(kinds: MethodKind[]): fc.Arbitrary<MethodPlan> {
  return fc.record({ kind: fc.constantFrom(...kinds), typed: fc.boolean(), decorators: stack(3, 2) });
}

function complete(call: Draft, id: string, methods: MethodPlan[]): CallPlan {
  const index = call.method % methods.length;
  const shapes = SHAPES[methods[index].kind];
  const shape = shapes[call.shape % shapes.length];
  const all = (calls: Draft[], mark: string) =>
    calls.map((it, n) => complete(it, `${id}.${mark}${n}`, methods));
  return {
    ...call,
    id,
    method: index,
    shape,
    started: all(call.started, 's'),
    awaited: ['value', 'subject', 'piped'].includes(shape) ? [] : all(call.awaited, 'a'),
  };
}

/** A class whose methods are of these kinds, and the calls to make to it. */
export function plans(kinds: MethodKind[]): fc.Arbitrary<Plan> {
  return fc
    .record({
      decorators: stack(2, 1),
      methods: fc.array(method(kinds), { minLength: 1, maxLength: 4 }),
      rounds: fc.array(fc.array(draft(2), { minLength: 1, maxLength: 2 }), { minLength: 1, maxLength: 3 }),
    })
    .map(({ rounds, ...plan }) => ({
      ...plan,
      rounds: rounds.map((calls, round) => calls.map((it, n) => complete(it, `${round}-${n}`, plan.methods))),
    }));
}
