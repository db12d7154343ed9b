import { expect, it } from '@jest/globals';
import { simulate, type Scene } from '../../../../../test/support/simulated-dependency.js';

const SIZES = [
  { workers: 4, latency: 20 },
  { workers: 15, latency: 50 },
  { workers: 8, latency: 10 },
  { workers: 60, latency: 100 },
];
const cases = SIZES.flatMap((size) => [1, 2].map((seed) => ({ ...size, seed })));
const from = (second: number, before: number, after: number) => (time: number) =>
  time < second * 1000 ? before : after;

it.each<[string, Partial<Scene>, number]>([
  ['twice its capacity', { load: from(5, 0.8, 2) }, 0.9],
  ['ten times its capacity', { load: from(5, 0.8, 10) }, 0.9],
  ['ten times its capacity from the start', { load: () => 10 }, 0.9],
  ['a dependency that turns 8 times slower', { slowness: from(5, 1, 8), timeout: 50 }, 0.8],
])('keeps goodput up under %s', (_, scene, least) => {
  expect(cases.filter((size) => simulate({ ...size, ...scene }).goodput < least)).toEqual([]);
});

it.each<[string, Partial<Scene>]>([
  ['80% load', {}],
  ['a tenfold rise that the dependency can take', { load: from(5, 0.08, 0.8) }],
  ['latency that harmlessly triples', { load: () => 0.25, slowness: from(5, 1, 3) }],
])('refuses under 1%% of calls at %s', (_, scene) => {
  expect(cases.filter((size) => simulate({ ...size, ...scene }).refused >= 0.01)).toEqual([]);
});

it.each([0.3, 0.5, 0.7, 0.9])(
  'soon refuses nothing to a healthy method whose cache answers %d of the calls',
  (hits) => {
    const refused = [1, 8, 12].map(
      (seed) => simulate({ workers: 200, latency: 500, load: () => 0.5, hits, seed }).lateRefused,
    );
    expect(refused).toEqual([0, 0, 0]);
  },
);

// With the default of 1, up to 9% are refused: its bursts look like an overload.
it('refuses under 1% of calls to a dependency of one to three workers, given a min', () => {
  const tiny = [1, 2, 3].flatMap((workers) =>
    [1, 2, 4].map((seed) => ({ workers, latency: 5, seed, min: 20, timeout: 200 })),
  );
  expect(tiny.filter((size) => simulate(size).refused >= 0.01)).toEqual([]);
});

it('keeps the wait at the dependency to a few turns in a long overload', () => {
  expect(cases.filter((size) => simulate({ ...size, load: () => 3, seconds: 120 }).lateLatency > 3)).toEqual(
    [],
  );
});

it('falls to its minimum in a hang, and comes back', () => {
  const { limits } = simulate({
    ...cases[2],
    slowness: (time) => (time > 5000 && time < 15_000 ? 40 : 1),
    min: 2,
  });
  expect([Math.min(...limits), limits.at(-1)! >= 15]).toEqual([2, true]);
});
