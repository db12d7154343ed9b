import type { OperationDescription } from './description.js';
import type { Operation } from './operation.js';

export function describeOperation({ name, spec, settings: all }: Operation): OperationDescription {
  const policies = Object.entries<object>(all).map(([policy, settings]): [string, object] => [
    policy,
    structuredClone(
      Object.fromEntries(Object.entries(settings).filter(([, value]) => typeof value !== 'function')),
    ),
  ]);
  return {
    operation: name,
    ...(spec.policyName !== undefined && { policy: spec.policyName }),
    policies: Object.fromEntries(policies) as OperationDescription['policies'],
    ...structuredClone(spec.notes),
  };
}
