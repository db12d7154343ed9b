import { describe } from 'node:test';

/** Runs the suites of the plain client on another version of grpc-js. A process can do so once. */
export function describeClientOn(alias: string): void {
  process.env.GRPC_JS = alias;
  describe(alias, async () => {
    await import('./client.test.js');
    await import('./clean-up.test.js');
    await import('./uploads.test.js');
    await import('./retries.test.js');
  });
}
