import { it, type TestContext } from 'node:test';
import { Timeout, type TimeboxModuleOptions } from 'nestjs-timebox';
import { MAY_HANG } from '../../support/twins.js';

const LIMIT = 200;

/** One way for a handler to fail. */
export interface Failure {
  /** `false` is plain Nest. */
  timebox: TimeboxModuleOptions | false;
  /** For the handler that fails. */
  Limit: () => MethodDecorator;
  /** What that handler awaits. */
  fail: () => Promise<never>;
  /** The `code` of the error and of the reply. */
  code?: string;
}

const undecorated = () => () => undefined;
const hang = () => new Promise<never>(() => undefined);
const reject = () => Promise.reject(new Error('broken'));

export const PLAIN: Record<string, Failure> = {
  'plain Nest, an error': { timebox: false, Limit: undecorated, fail: reject },
};
export const ERRORS: Record<string, Failure> = {
  ...PLAIN,
  'the module, an error': { timebox: {}, Limit: undecorated, fail: reject },
};
export const OWN_TIMEOUT: Record<string, Failure> = {
  '@Timeout': { timebox: {}, Limit: () => Timeout(LIMIT), fail: hang, code: 'TIMEOUT' },
};
export const TIMEOUTS: Record<string, Failure> = {
  requestTimeout: { timebox: { requestTimeout: LIMIT }, Limit: undecorated, fail: hang, code: 'TIMEOUT' },
  ...OWN_TIMEOUT,
};

/** Makes a test of one scenario for each way to fail. The plain one shows that the expectation is Nest's own. */
export function forEachFailure(
  title: string,
  scenario: (failure: Failure, t: TestContext) => Promise<void>,
  failures = { ...ERRORS, ...TIMEOUTS },
): void {
  for (const [name, failure] of Object.entries(failures))
    it(`${title} (${name})`, MAY_HANG, (t) => scenario(failure, t));
}
