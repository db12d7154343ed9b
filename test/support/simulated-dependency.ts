import { AdaptiveLimit } from '../../packages/core/src/policies/bulkhead/adaptive-limit.js';

export interface Scene {
  /** The requests that the dependency serves at once, and the mean ms of each. The rest wait in line. */
  workers: number;
  latency: number;
  seed: number;
  /** Calls as a share of the healthy capacity. Default: 0.8. */
  load?: (time: number) => number;
  slowness?: (time: number) => number;
  /** In healthy latencies. Default: 20. */
  timeout?: number;
  /** The share of calls that a cache answers in a thousandth of the latency. Default: 0. */
  hits?: number;
  seconds?: number;
  min?: number;
}

const SIGMA = 0.5;
const COUNT_FROM = 5000;

/** Plays open-loop load through an adaptive limit, against a dependency that finishes abandoned work. */
export function simulate({ workers, latency, seed, load = () => 0.8, slowness = () => 1, ...scene }: Scene) {
  const { timeout = 20, seconds = 35, min = 1, hits = 0 } = scene;
  let state = seed * 7919;
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const normal = () => Math.sqrt(-2 * Math.log(random())) * Math.cos(2 * Math.PI * random());
  const limit = new AdaptiveLimit({ min, initial: 20, max: 1000 });
  const freeAt = new Array<number>(workers).fill(0);
  /** Latest first. */
  const running: { startedAt: number; endsAt: number; timedOut: boolean }[] = [];
  const limits: number[] = [];
  const count = { calls: 0, refused: 0, good: 0, capacity: 0, late: 0, lateRefused: 0, lateMs: 0 };

  for (let time = 0, gap: number; time < seconds * 1000; time += gap) {
    gap = (-Math.log(random()) * latency) / (workers * load(time));
    while ((running.at(-1)?.endsAt ?? Infinity) <= time) {
      const { startedAt, endsAt, timedOut } = running.pop()!;
      limit.record(startedAt, endsAt, timedOut);
      if (!timedOut && endsAt > COUNT_FROM) count.good++;
      if (endsAt < seconds * 500) continue;
      count.late++;
      count.lateMs += endsAt - startedAt;
    }
    if (time > COUNT_FROM) count.capacity += (gap * workers) / (latency * slowness(time));
    limits[Math.floor(time / 1000)] = limit.value;
    count.calls++;
    limit.arrive(running.length, time);
    if (running.length >= limit.value) {
      count.refused++;
      if (time > seconds * 500) count.lateRefused++;
      continue;
    }
    const worker = freeAt.indexOf(Math.min(...freeAt));
    const begins = Math.max(freeAt[worker], time);
    const isHit = hits > 0 && random() < hits;
    if (!isHit)
      freeAt[worker] = begins + latency * slowness(begins) * Math.exp(SIGMA * normal() - SIGMA ** 2 / 2);
    const doneAt = isHit ? time + latency / 1000 : freeAt[worker];
    const endsAt = Math.min(doneAt, time + timeout * latency);
    const call = { startedAt: time, endsAt, timedOut: endsAt < doneAt };
    running.splice(running.findLastIndex((other) => other.endsAt > endsAt) + 1, 0, call);
  }
  return {
    /** These two are shares: of the capacity after the first five seconds, and of all calls. */
    goodput: count.good / count.capacity,
    refused: count.refused / count.calls,
    lateRefused: count.lateRefused,
    /** The mean of the second half, in healthy latencies. */
    lateLatency: count.lateMs / count.late / latency,
    /** In each second. */
    limits,
  };
}
