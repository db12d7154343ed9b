import { protectAllWithTimebox } from '../contenders/timebox.mjs';
import { libraryUrl } from '../harness/library.mjs';
import methods from './methods.mjs';

const protectAll = (all, limit) =>
  protectAllWithTimebox(all, ({ Retryable, Timeout }) => [Retryable(), Timeout(limit)]);

/** No option turns these off, so their methods are emptied. */
async function blind() {
  const load = (path) => import(new URL(`core/src/${path}.js`, libraryUrl()).href);
  const [{ Attempt }, { Callers }] = await Promise.all(['pipeline/attempt', 'telemetry/sightings'].map(load));
  for (const [{ prototype }, name] of [
    [Attempt, 'measure'],
    [Callers, 'wants'],
  ]) {
    if (!Object.hasOwn(prototype, name)) throw new Error(`There is no ${name}() to leave out.`);
    prototype[name] = () => false;
  }
}

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  ...methods,
  title: `${methods.title}, with and without what advise() needs`,
  contenders: {
    timebox: { description: "notes each attempt's duration, and looks at some calls' callers", protectAll },
    blind: {
      description: 'does neither',
      protectAll: (all, limit) => blind().then(() => protectAll(all, limit)),
    },
  },
  targets: [{ atMost: 1.1, of: 'blind' }],
};
