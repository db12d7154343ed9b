import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Runtime, Shedder, type Outcome } from '../../packages/core/src/index.js';
import { Sketch } from '../../packages/core/src/telemetry/sketch.js';
import { Snapshots } from '../../packages/status/src/snapshots.js';

let runtime: Runtime;
let snapshots: Snapshots;

function start(options?: ConstructorParameters<typeof Runtime>[0]) {
  runtime = new Runtime(options);
  snapshots = new Snapshots(runtime);
}

beforeEach(() => {
  jest.useFakeTimers({ now: 0 });
  start();
});
afterEach(() => {
  runtime.close();
  jest.useRealTimers();
});

function after(ms: number): any {
  jest.advanceTimersByTime(ms);
  return JSON.parse(JSON.stringify(snapshots.take()));
}

const kinds = (reading: any) => reading.health.problems.map(({ kind }: any) => kind);

function requests(route: string, outcome: Outcome, times: number) {
  for (let each = 0; each < times; each++) runtime.requestStatsFor('http', 'GET', route).record(outcome, 1);
}

function calls(method: string, outcome: Outcome, times: number, ms = 1) {
  const stats = runtime.statsFor('Jobs', method);
  for (let each = 0; each < times; each++) {
    stats.record(outcome, ms);
    stats.attempts++;
    stats.attemptDurations.add(ms, outcome === 'timeout');
  }
}

describe("the status page's verdict", () => {
  it('keeps the start of an outage, and clears when requests succeed again', () => {
    for (let step = 0; step < 20; step++) {
      requests('/a', 'timeout', 30);
      after(5000);
    }
    expect(after(0).health.problems[0]).toEqual({ kind: 'failed', since: 5000 });
    requests('/a', 'success', 30);
    expect(after(10_000).health).toMatchObject({ problems: [], trouble: { from: 5000, to: 100_000 } });
  });

  it('remembers a failure for a minute when requests are few', () => {
    requests('/a', 'error', 1);
    after(1000);
    expect(kinds(after(40_000))).toEqual(['failed', 'route']);
    expect(kinds(after(20_000))).toEqual([]);
  });

  it('passes over a rare failure, and not over a quiet route that is down', () => {
    requests('/busy', 'success', 1000);
    requests('/busy', 'error', 1);
    expect(kinds(after(1000))).toEqual([]);
    requests('/quiet', 'error', 2);
    expect(after(1000).health.problems).toMatchObject([{ kind: 'failed' }, { name: 'GET /quiet' }]);
  });

  it('says that callers give up when half of them leave a route with no answer', () => {
    const leave = (times: number) => {
      requests('/a', 'cancelled', times);
      runtime.requestStatsFor('http', 'GET', '/a').unanswered += times;
    };
    requests('/a', 'success', 20);
    leave(10);
    expect(kinds(after(1000))).toEqual([]);
    leave(10);
    const reading = after(1000);
    expect(reading.health.problems).toMatchObject([{ kind: 'unanswered' }, { name: 'GET /a' }]);
    expect(reading.routes[0].recent).toMatchObject({ unanswered: 20, ended: 40 });
  });

  it('names a failing route before busier ones that are only degraded', () => {
    requests('/degraded', 'success', 100);
    runtime.requestStatsFor('http', 'GET', '/degraded').degraded = 100;
    requests('/failing', 'error', 5);
    expect(after(1000).health.problems[2]).toMatchObject({ name: 'GET /failing' });
  });

  it('counts shed requests as failed', () => {
    const shedder = new Shedder('requests', { maxDelay: 1, maxWait: 1 });
    const all = jest.spyOn(runtime.states, 'all');
    all.mockImplementation((type: unknown) => (type === Shedder ? [shedder] : []));
    shedder.rejections = 10;
    requests('/a', 'success', 30);
    const reading = after(1000);
    expect(reading.recent.requests).toMatchObject({ ended: 40, failed: 10 });
    expect(kinds(reading)).toEqual(['failed', 'shedding']);
  });

  it('tells of a state store for as long as it is down', () => {
    const link = { available: false, close: () => undefined };
    runtime.close();
    start({ stateStore: { createLink: () => link } as never });
    expect(kinds(after(1000))).toEqual(['store']);
    link.available = true;
    expect(kinds(after(1000))).toEqual([]);
  });

  it('ranks a dead method above busy ones that sometimes fail, and lists three', () => {
    for (const method of ['a', 'b', 'c']) {
      calls(method, 'success', 900);
      calls(method, 'error', 100);
    }
    calls('dead', 'error', 20);
    const { problems, totals } = after(1000).health;
    expect([problems[0].name, problems.length, totals.method]).toEqual(['Jobs.dead', 3, 4]);
  });
});

describe("the status page's quantiles", () => {
  it('give about 1 s for a job that is cut off at 1 s, and forget what is old', () => {
    calls('run', 'timeout', 100, 30_000);
    after(1000);
    after(60_000);
    calls('run', 'timeout', 10, 1001);
    const { operations, recent } = after(1000);
    for (const { p95 } of [operations[0].recent, recent.calls]) {
      expect(p95).toBeGreaterThanOrEqual(1000);
      expect(p95).toBeLessThanOrEqual(1050);
    }
  });

  it('see only new attempts when the sketch halves its weights', () => {
    const sketch = new Sketch();
    const follow = sketch.follow();
    for (let each = 0; each < 199_990; each++) sketch.add(1);
    follow();
    for (let each = 0; each < 20; each++) sketch.add(1000);
    expect([...follow()]).toEqual([[expect.closeTo(1000, -2), expect.closeTo(20)]]);
    expect(follow().size).toBe(0);
  });

  it('add less than 100 bytes for each of 1,500 busy methods, however their durations spread', () => {
    for (let method = 0; method < 1500; method++)
      for (let ms = 1; ms < 5000; ms *= 2) calls(`m${method}`, 'success', 1, ms);
    const { operations } = after(1000);
    expect(JSON.stringify(operations.map(({ recent }: any) => recent)).length).toBeLessThan(150_000);
  });
});
