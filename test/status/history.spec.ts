import { describe, expect, it } from '@jest/globals';
import { History } from '../../packages/status/assets/history.js';

function reading(clockMs: number, success: number, timeout: number, instance = 'a') {
  const outcomes = { success, timeout, error: 0, cancelled: 0, rejected: 0, fallback: 0 };
  const counts = { outcomes, timeouts: timeout, retries: 0, recent: { p50: 60, p95: 1000 } };
  const operations = [{ name: 'A.a', ...counts }, { name: 'A.b', ...counts }, { name: 'A.idle' }];
  return { instance, clockMs, recent: { calls: { p95: 1000 } }, operations };
}

function measure(name: string | undefined, ...readings: ReturnType<typeof reading>[]) {
  const history = new History();
  for (const each of readings) history.add(each);
  return history.measure(history.window(10), name);
}

describe("the status page's figures", () => {
  const readings = [reading(0, 500, 500), reading(2000, 580, 520)];

  it('are of what happened between readings', () => {
    expect(measure('A.a', ...readings)).toMatchObject({ calls: 50, failed: 10, p50: 60, p95: 1000 });
    expect(measure(undefined, ...readings)).toMatchObject({ calls: 100, timeouts: 20, p95: 1000 });
    expect(measure('A.idle', ...readings)).toMatchObject({ calls: 0, p95: undefined });
  });

  it('have a gap after a restart or a long pause', () => {
    expect(measure('A.a', readings[0], reading(2000, 1, 0, 'b'))).toEqual({});
    expect(measure('A.a', readings[0], reading(60_000, 900, 900))).toEqual({});
  });
});
