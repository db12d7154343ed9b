import { fields, flag, oneOf, refuse } from '../../../core/src/index.js';
import { aspectClasses, type Aspect } from '../application/aspect.js';
import { decorator, type PolicyDecorator } from './policy-decorator.js';

/** Options of {@link aspectDecorator}. */
export interface AspectDecoratorOptions {
  /** `'call'` runs once, outside the policies. `'attempt'` runs inside them, in each attempt's scope. Default: `'call'`. */
  per?: 'call' | 'attempt';
  /** Whether a method runs without the aspect where no application provides it. Default: false, which is an error. */
  optional?: boolean;
}

const parseOptions = fields<AspectDecoratorOptions>({ per: oneOf('call', 'attempt'), optional: flag });

/**
 * Makes the decorator of an aspect, for a method, a class or a rule of `weave`. Its parameter is the second one of
 * the aspect's `around`.
 */
export function aspectDecorator<A extends Aspect<never>>(
  aspect: abstract new (...args: never[]) => A,
  options: AspectDecoratorOptions = {},
): (...options: Parameters<A['around']> extends [unknown?, ...infer Rest] ? Rest : []) => PolicyDecorator {
  if (typeof aspect !== 'function')
    refuse('aspectDecorator(): aspect', aspect, 'a class (in a cycle of imports it is undefined)');
  const { per = 'call', optional = false } = parseOptions(options, `aspectDecorator(${aspect.name})`);
  aspectClasses.add(aspect);
  return (...[given]: unknown[]) =>
    decorator(aspect.name, () => ({ aspects: [{ type: aspect, per, optional, options: given }] }));
}
