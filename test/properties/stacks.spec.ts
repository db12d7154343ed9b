import { afterEach, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { Slots } from '../../packages/core/src/policies/bulkhead/slots.js';
import { Breaker } from '../../packages/core/src/policies/circuit-breaker/breaker.js';
import { CoalesceCounts } from '../../packages/core/src/policies/coalesce/coalesce.js';
import { Buckets } from '../../packages/core/src/policies/rate-limit/buckets.js';
import { RetryCounts } from '../../packages/core/src/policies/retry/reports.js';
import { play } from './play.js';
import { runs } from './runs.js';
import { scenario, type MethodPlan, type Scenario } from './scenario.js';

type Stack = MethodPlan['stack'];
type Seen = Awaited<ReturnType<typeof play>>;

afterEach(() => void jest.useRealTimers());

function holds(name: string, check: (seen: Seen, plan: Scenario) => void) {
  const property = fc.asyncProperty(scenario, async (plan) => check(await play(plan), plan));
  const parameters = runs(200);
  // Each property gets scenarios of its own.
  const seed = parameters.seed * 1000 + name.length;
  it(name, () => fc.assert(property, { ...parameters, seed }), parameters.numRuns * 300);
}

/** Every setting that a method's policy has in the course of a scenario. */
function settingsOf<K extends keyof Stack>({ methods, changes }: Scenario, method: number, policy: K) {
  const all = [methods[method], ...changes.filter((change) => change.method === method)];
  return all.map(({ stack }) => stack[policy]).filter((it): it is NonNullable<Stack[K]> => it !== undefined);
}

function isAlwaysOn({ methods, changes }: Scenario, method: number, policy: keyof Stack) {
  return methods[method].stack[policy] && !changes.some((it) => it.method === method && it.off === policy);
}

const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);

holds('each call settles once, and outcomes add up to calls', ({ traces, operations, logged }) => {
  expect(traces.map(({ settled }) => settled)).toEqual(traces.map(() => 1));
  expect(operations.map(({ stats }) => sum(Object.values(stats.outcomes)))).toEqual(
    operations.map((_, method) => traces.filter(({ request }) => request.method === method).length),
  );
  expect(logged).toEqual([]);
});

holds('attempts never pass the maximum, nor retries the budget', ({ traces, operations }, plan) => {
  operations.forEach(({ stats }, method) => {
    const retries = settingsOf(plan, method, 'retry');
    const attempts = traces.filter(({ request }) => request.method === method).map((it) => it.attempts);
    const hedges = Math.max(0, ...settingsOf(plan, method, 'hedge').map((it) => it.maxHedges));
    const atOnce = plan.methods[method].kind === 'promise' ? 1 + hedges : 1;
    expect(Math.max(0, ...attempts)).toBeLessThanOrEqual(
      atOnce * Math.max(1, ...retries.map((it) => it.maxAttempts)),
    );
    const allowed = retries.map(({ budget }) =>
      budget ? budget.ratio * attempts.length + budget.minPerSecond * 10 : Infinity,
    );
    expect(stats.of(RetryCounts).retries).toBeLessThanOrEqual(Math.max(0, ...allowed));
  });
});

holds('an aspect runs around every call, or every attempt', ({ traces, passes }, { methods }) => {
  const having = (per: string) =>
    traces.filter(({ request }) => methods[request.method].aspects.includes(per));
  expect(passes.call).toBe(having('call').length);
  // The body of a stream that is built and never consumed is not counted among the attempts.
  expect(passes.attempt).toBeGreaterThanOrEqual(sum(having('attempt').map(({ attempts }) => attempts)));
});

holds('running work never passes the bulkhead', ({ starts }, plan) => {
  const most = (method: number) =>
    Math.max(...settingsOf(plan, method, 'bulkhead').map((it) => it.maxConcurrent));
  expect(
    starts.filter((it) => isAlwaysOn(plan, it.method, 'bulkhead') && it.running > most(it.method)),
  ).toEqual([]);
});

holds('starts never pass the token bucket', ({ starts }, plan) => {
  plan.methods.forEach(({ maxKeys = Infinity }, method) => {
    // A bulkhead's queue bunches attempts that have their tokens, and an evicted key gets a full bucket.
    const queues = settingsOf(plan, method, 'bulkhead').some(({ maxQueue }) => maxQueue > 0);
    if (queues || maxKeys < 3 || !isAlwaysOn(plan, method, 'rateLimit')) return;
    const limits = settingsOf(plan, method, 'rateLimit');
    const burst = Math.max(...limits.map(({ limit }) => limit));
    const rate = Math.max(...limits.map(({ limit, per }) => limit / per));
    const own = starts.filter((start) => start.method === method);
    own.forEach((first, index) => {
      const later = own.slice(index).filter(({ key }) => key === first.key);
      const excess = later.map(({ time }, before) => before + 1 - burst - (time - first.time) * rate);
      expect(Math.max(...excess)).toBeLessThan(1e-6);
    });
  });
});

holds('at rest every slot, probe, queue and gauge is back to zero', ({ runtime, running }) => {
  const { states } = runtime;
  const stats = [...runtime.stats.values()];
  const circuits = states.all(Breaker).flatMap((breaker: any) => breaker.circuits.all());
  const left = {
    work: [...running.values()],
    inFlight: stats.map((it) => it.inFlight),
    abandoned: stats.map((it) => it.abandoned),
    slots: states.all(Slots).map((it) => it.usage.running),
    queued: states.all(Slots).map((it) => it.usage.queued),
    compartments: states.all(Slots).map((it) => it.compartments.keys),
    sharedRuns: stats.map((it) => it.find(CoalesceCounts)?.running ?? 0),
    calls: [runtime.work.all().length],
    waiting: states.all(Buckets).map((it) => it.waiting),
    probes: circuits.map((circuit) => circuit.phase.probes?.size ?? 0),
  };
  expect(Object.entries(left).filter(([, counts]) => counts.some((count) => count !== 0))).toEqual([]);
});

holds('no timer of a policy outlives the calls', ({ timersAtRest }) => {
  expect(timersAtRest).toBe(0);
});
