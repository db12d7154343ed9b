import { afterEach, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { TimeboxConfigError } from 'nestjs-timebox';
import { withApp, type App } from './configure-app.js';
import { plans, type Overrides } from './configure-plan.js';
import { runs } from './runs.js';

afterEach(() => void jest.useRealTimers());

/** Returns whether the change was accepted. */
function configure({ service }: App, change: Parameters<App['service']['configure']>[0]): boolean {
  try {
    service.configure(change);
    return true;
  } catch (error) {
    if (error instanceof TimeboxConfigError) return false;
    throw error;
  }
}

/** Changes merge, so under a key that `last` has too, this keeps only the policies that `last` will replace. */
function replaceableBy(last: Overrides, earlier: Overrides): Overrides {
  const entries = Object.entries(earlier).map(([key, policies]) => {
    const kept = Object.entries(policies).filter(([name]) => !last[key] || name in last[key]);
    return [key, Object.fromEntries(kept)];
  });
  return Object.fromEntries(entries);
}

it('configure reaches the state of a boot with the same overrides, or refuses them as the boot does', async () => {
  const seen = { accepted: 0, refused: 0 };
  const property = fc.asyncProperty(plans, async (plan) => {
    const { overrides } = plan;
    const booted = await withApp(plan, overrides, (app) => app.observe());

    const prepare = async (app: App): Promise<Record<string, null>> => {
      const accepted = plan.earlier.filter((change) => configure(app, replaceableBy(overrides, change)));
      await app.warmUp();
      const removed = accepted.flatMap(Object.keys).filter((key) => !overrides[key]);
      return Object.fromEntries(removed.map((key) => [key, null]));
    };
    const configured = await withApp(plan, {}, async (app) => {
      const removals = await prepare(app);
      return { isAccepted: configure(app, { ...removals, ...overrides }), state: await app.observe() };
    });
    // The decorators may disagree in a way that only the overrides mend.
    fc.pre(configured !== undefined);

    const untouched = () => withApp(plan, {}, (app) => prepare(app).then(app.observe));
    expect(configured).toEqual({ isAccepted: booted !== undefined, state: booted ?? (await untouched()) });
    seen[booted ? 'accepted' : 'refused']++;
  });
  await fc.assert(property, { ...runs(150), includeErrorInReport: true });
  expect(Math.min(seen.accepted, seen.refused)).toBeGreaterThan(10);
}, 120_000);
