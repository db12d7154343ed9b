import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { it, type TestContext } from 'node:test';
import type { TimeboxModuleOptions } from 'nestjs-timebox';

/** The options of a test that would wait for ever if it were wrong. */
export const MAY_HANG = { timeout: 5000 };

/** A shutdown that waits this out fails its test. */
export const FOR_EVER = '1h';

/** Makes two tests of one scenario: one on plain Nest, and one with the module and these options. */
export function twins(
  title: string,
  options: TimeboxModuleOptions,
  scenario: (t: TestContext, timebox: TimeboxModuleOptions | false) => Promise<void>,
  limit = MAY_HANG,
) {
  it(`${title} (plain)`, limit, (t) => scenario(t, false));
  it(`${title} (with the module)`, limit, (t) => scenario(t, options));
}

/** It opens at the end of the test at the latest. Make it before the app, whose closing may wait for it. */
export function gate(t: TestContext) {
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  t.after(() => open());
  return { open, opened };
}

/** A provider whose `hook` holds up the shutdown until it is released. */
export function slowHook(t: TestContext, hook: 'onModuleDestroy' | 'beforeApplicationShutdown') {
  const [entry, exit] = [gate(t), gate(t)];
  const useValue = { [hook]: () => (entry.open(), exit.opened) };
  return { provider: { provide: 'slow hook', useValue }, entered: entry.opened, release: exit.open };
}

/**
 * A GET on a connection of its own, since a closing server waits for one that is kept alive. The status of a
 * connection that failed is the error's code.
 */
export function ask(url: string, onContinue = () => {}) {
  return new Promise<{ status: unknown; body: string }>((resolve, reject) => {
    get(url, { agent: false }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, body }), reject);
    })
      .on('continue', onContinue)
      .on('error', reject);
  }).catch((error) => ({ status: error.code, body: '' }));
}

export const DONE = { status: 200, body: 'done' };
