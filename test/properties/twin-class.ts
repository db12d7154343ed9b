import { isPolicy, wrapping, WRAPPERS, type DecoratorName, type PolicyName } from './twin-decorators.js';
import { methodOf, RETURN_TYPES, type Run } from './twin-methods.js';
import type { Plan } from './twin-plan.js';

/** Gives the decorator that stands where the plan names a policy, or none. */
export type Policies = (name: PolicyName, place: string) => unknown;

/** Makes the plan's class as the compiler would, and returns an instance. Its methods are `m0`, `m1` and so on. */
export function instantiate(plan: Plan, run: Run, policies: Policies): unknown {
  const decoratorsOf = (names: DecoratorName[], place: string): any[] =>
    names.flatMap((name) => {
      if (isPolicy(name)) return policies(name, place) ?? [];
      const log = ([call]: any[], step: string) => run.trace.log(call.id, `${place}'s ${name} ${step}`);
      return wrapping((inner) => WRAPPERS[name](inner, log));
    });

  class Twin {}
  plan.methods.forEach(({ kind, typed, decorators }, index) => {
    const key = `m${index}`;
    const descriptor = { value: methodOf(kind, run), writable: true, configurable: true };
    Object.defineProperty(Twin.prototype, key, descriptor);
    const all = decoratorsOf(decorators, 'method');
    if (typed) all.push(Reflect.metadata('design:returntype', RETURN_TYPES[kind]));
    Object.defineProperty(Twin.prototype, key, Reflect.decorate(all, Twin.prototype, key, descriptor));
  });
  const Decorated = Reflect.decorate(decoratorsOf(plan.decorators, 'class'), Twin) as typeof Twin;
  return run.trace.named('the instance', new Decorated());
}
