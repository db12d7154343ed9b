import type { OperationDescription } from './description.js';
import type { Operation } from './operation.js';

export function describeOperation({
  name,
  spec,
  resolution,
  settings: all,
}: Operation): OperationDescription {
  const policies = Object.entries<object>(all).map(([policy, settings]): [string, object] => [
    policy,
    structuredClone(
      Object.fromEntries(Object.entries(settings).filter(([, value]) => typeof value !== 'function')),
    ),
  ]);
  return {
    operation: name,
    ...(resolution.policyName !== undefined && { policy: resolution.policyName }),
    policies: Object.fromEntries(policies) as OperationDescription['policies'],
    ...structuredClone(spec.notes),
  };
}
