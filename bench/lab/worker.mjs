import { fork } from 'node:child_process';
import { once } from 'node:events';

/**
 * The child's side. `main(input, started)` sets up, calls `started(output)` and waits for the parent's go, and
 * returns what gives its result.
 */
export async function serve(main) {
  process.on('disconnect', () => process.exit());
  const next = async () => (await once(process, 'message'))[0];
  const input = next();
  process.send('listening');
  /** @type {Promise<unknown> | undefined} */
  let asked;
  const result = await main(await input, async (output = {}) => {
    const go = next();
    process.send(output);
    await go;
    asked = next();
  });
  await asked;
  process.send(await result());
}

/** The parent's side. */
export async function spawn(file, input) {
  const child = fork(new URL(file, import.meta.url), { execArgv: [], serialization: 'advanced' });
  const died = once(child, 'exit').then(([code, signal]) => {
    throw new Error(`${file} ended early (${signal ?? code})`);
  });
  died.catch(() => undefined);
  const next = async () => (await Promise.race([once(child, 'message'), died]))[0];
  const ask = (message) => (child.send(message), next());
  await next();
  return {
    output: await ask(input),
    go: () => child.send('go'),
    result: () => ask('result'),
    stop: () => child.kill('SIGKILL'),
  };
}
