import assert from 'node:assert/strict';
import { libraryUrl } from '../harness/library.mjs';
import { passTurn } from '../harness/turns.mjs';
import { decoratedService, startApplication } from './nest.mjs';

const WARM_UP = 10_000;
const SLICES = 40;
const SLICE = 500;

export const contenders = {
  bound: { isBound: true, description: 'In a method with `@Timeout`, with `TimeboxBindModule`.' },
  unbound: {
    isBound: false,
    description: 'In the same method, without the module. A timeout does not stop it.',
  },
};

/**
 * The µs of this process's CPU for one call of a method that runs `operation`, which must resolve to 1. `client`
 * becomes a provider. At the end it checks that a timeout stops the operation only if it is bound.
 */
export async function cpuForEach({ isBound }, operation, client = {}) {
  const { TimeboxModule, Timeout, withTimeout } = await import(libraryUrl());
  const { TimeboxBindModule } = await import(libraryUrl('/bind'));
  const service = await decoratedService(operation, [Timeout('10s')]);
  const app = await startApplication({
    imports: [TimeboxModule.forRoot(), ...(isBound ? [TimeboxBindModule.forRoot()] : [])],
    providers: [service, { provide: 'CLIENT', useValue: client }],
  });
  const instance = app.get(service);
  const run = async (count) => {
    for (let call = 0; call < count; call++)
      if ((await instance.work()) !== 1) assert.fail('A wrong result.');
  };

  await run(WARM_UP);
  let used = 0;
  for (let slice = 0; slice < SLICES; slice++) {
    await passTurn();
    const start = process.cpuUsage();
    await run(SLICE);
    const { user, system } = process.cpuUsage(start);
    used += user + system;
  }
  await passTurn();

  let late = Promise.resolve();
  const afterTheLimit = () => (late = new Promise((resolve) => setTimeout(resolve, 50)).then(operation));
  await assert.rejects(withTimeout(1, afterTheLimit));
  if (isBound) await assert.rejects(late);
  else assert.equal(await late, 1);
  await app.close();
  return used / (SLICES * SLICE);
}
