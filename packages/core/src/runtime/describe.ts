import type { Operation } from './operation.js';

/** A decorated method and the policies in force on it. */
export interface OperationDescription {
  /** `Class.method`. */
  readonly operation: string;
  /** The named policy that it uses. */
  readonly policy?: string;
  /** Each policy that is on, outermost first, with its settings. Durations are ms; functions are left out. */
  readonly policies: Readonly<Record<string, Readonly<Record<string, unknown>>>>;
}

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
  };
}
