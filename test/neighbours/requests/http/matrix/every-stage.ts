import assert from 'node:assert/strict';
import { it, type TestContext } from 'node:test';
import fc from 'fast-check';
import { runs } from '../../../../properties/runs.js';
import { PLATFORMS } from '../../nest.js';
import { takeClock } from '../support/clock.js';
import { turns } from '../support/hold.js';
import { faultsOf, samplesOf } from './faults.js';
import { excused, nestsOwnFaults } from './nests-own.js';
import { plansFor, type Mishap, type Plan, type Setting } from './plans.js';
import { patiently, playWave } from './play.js';
import { serve } from './serve.js';
import { Visit } from './visit.js';

interface Schedule {
  order: Plan[];
  concurrency: number;
  /** In turns of the event loop. */
  pauses: number[];
}

function schedules(plans: Plan[]) {
  return fc.noBias(
    fc.record({
      order: fc.shuffledSubarray(plans, { minLength: plans.length }),
      concurrency: fc.integer({ min: 20, max: 100 }),
      pauses: fc.array(fc.nat(4), { minLength: 61, maxLength: 61 }),
    }),
  );
}

/** With the module, a fault that is Nest's own is left out. On plain Nest it has to show. */
function surprisesOf(visit: Visit, faults: string[]) {
  if (visit.setting.ours) return faults.filter((fault) => !excused(visit).includes(fault));
  const known = nestsOwnFaults(visit);
  const gone = known.filter((fault) => !faults.includes(fault)).map((fault) => `no longer true: ${fault}`);
  return [...faults.filter((fault) => !known.includes(fault)), ...gone];
}

async function play(t: TestContext, setting: Setting, { order, concurrency, pauses }: Schedule) {
  const visits = order.map((plan) => new Visit(plan, setting));
  const { url, registry, seen } = await serve(t, setting, visits);
  const clock = takeClock(t);
  let paused = 0;
  const pause = () => pauses[paused++ % pauses.length];
  for (let i = 0; i < visits.length; i += concurrency) {
    const wave = visits.slice(i, i + concurrency);
    await playWave(wave, url, clock.passLimit, pause);
    for (const { client } of wave) client?.leave();
  }

  const report = async () => {
    const samples = await samplesOf(registry);
    const names: Record<string, string[]> = {};
    for (const visit of visits) {
      const { name } = visit.plan;
      for (const fault of surprisesOf(visit, faultsOf(visit, samples.get(name))))
        (names[fault] ??= []).push(name);
    }
    const lines = Object.entries(names).map(([fault, all]) => `${fault}: ${all.sort().join(' ')}`);
    if (seen.sockets > 0) lines.push(`${seen.sockets} sockets stay open`);
    if (clock.pending().length > 0)
      lines.push(`timers stay set, of ${[...new Set(clock.pending())].join()} ms`);
    return [...lines, ...seen.strayCrashes.map((error) => `crashes with ${String(error)}`)].join('\n');
  };
  await patiently(async () => (await report()) === '', 1500);
  await turns();
  const faults = await report();
  assert.ok(faults === '', faults);
}

function settingsFor(mishap: Mishap): Setting[] {
  const either = [false, true];
  return PLATFORMS.flatMap((platform) =>
    either.flatMap((filter) =>
      either.flatMap((interceptor) =>
        either.map((ours) => ({ platform, mishap, filter, interceptor, ours })),
      ),
    ),
  );
}

/** A schedule holds every combination, and a failure names those that failed, so there is nothing to shrink. */
export function atEveryStage(title: string, mishap: Mishap) {
  const { seed, numRuns } = runs(1);
  for (const [index, setting] of settingsFor(mishap).entries()) {
    const { platform, filter, interceptor, ours } = setting;
    const traits = [
      platform,
      filter && 'a filter',
      interceptor && 'an interceptor',
      ours ? 'with the module' : 'plain',
    ];
    const drawn = fc.sample(schedules(plansFor(setting)), { seed: seed * 100 + index, numRuns });
    for (const [run, schedule] of drawn.entries()) {
      const name = `${title} (${traits.filter(Boolean).join(', ')}; seed ${seed}, run ${run + 1})`;
      it(name, { timeout: 30_000 }, (t) => play(t, setting, schedule));
    }
  }
}
