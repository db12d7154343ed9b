import { it, type TestContext } from 'node:test';
import { CircuitBreaker, Fallback, Monitor, Retryable, Timeout } from 'nestjs-timebox';

export const DECORATORS = { CircuitBreaker, Fallback, Monitor, Retryable, Timeout };
export type Decorators = typeof DECORATORS;

const doNothing = () => () => undefined;
const PLAIN = Object.fromEntries(Object.keys(DECORATORS).map((name) => [name, doNothing])) as unknown;

/** The options of a test that would wait for ever if it were wrong. No passing test comes near it. */
export const MAY_HANG = { timeout: 10_000 };

/**
 * Makes two tests of one scenario: one with decorators that do nothing, which shows that the expectation is the
 * library's own behaviour, and one with ours.
 */
export function twins(title: string, scenario: (decorators: Decorators, t: TestContext) => unknown): void {
  it(`${title} (plain)`, MAY_HANG, async (t) => void (await scenario(PLAIN as Decorators, t)));
  it(`${title} (decorated)`, MAY_HANG, async (t) => void (await scenario(DECORATORS, t)));
}
