import { nonEmptyText } from '../../../core/src/index.js';
import { decorator, type PolicyDecorator } from './policy-decorator.js';

/** Applies one of the module's `policies`. All its users share its state, under its name. */
export function UsePolicy(name: string): PolicyDecorator {
  return decorator('UsePolicy', (place) => ({ policyName: nonEmptyText(name, `${place}: name`) }));
}
