import { AsyncResource } from 'node:async_hooks';
import { performance as realPerformance } from 'node:perf_hooks';
import * as timers from 'node:timers';
import { AlarmHeap, type Alarm } from './alarm-heap.js';

// All alarms share one Node timer, which stays armed between calls: a call that ends in time pays for a
// heap entry, not for setTimeout and clearTimeout.

/** Node fires a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

const { setTimeout: realSetTimeout, clearTimeout: realClearTimeout } = timers;
/** The timer is made in this context, so that it does not keep a caller's stores alive. */
const neutralContext = new AsyncResource('TimeboxClock');
const heap = new AlarmHeap();
let timer: NodeJS.Timeout | undefined;
let armedFor = Infinity;

/** Monotonic milliseconds. It reads the global each time, which fake timers replace. */
export function now(): number {
  return performance.now();
}

/** Rings the alarm `delay` ms after `from`. The process stays alive until it rings or is cleared. */
export function setAlarm(alarm: Alarm, from: number, delay: number): void {
  if (delay === Infinity) return;
  if (setTimeout !== realSetTimeout || performance !== realPerformance) {
    setOwnTimer(alarm, delay);
    return;
  }
  heap.add(alarm, from + delay);
  if (from + delay < armedFor) arm();
  else if (heap.size === 1) timer?.ref();
}

export function clearAlarm(alarm: Alarm): void {
  const { ticket } = alarm;
  if (typeof ticket === 'number') {
    heap.remove(ticket);
    if (heap.size === 0) timer?.unref();
  } else if (ticket) {
    alarm.ticket = undefined;
    ticket();
  }
}

/** Clears the shared timer if no alarm needs it. */
export function releaseTimer(): void {
  if (heap.size === 0) arm();
}

function arm(): void {
  realClearTimeout(timer);
  armedFor = heap.earliest;
  timer = undefined;
  if (heap.size === 0) return;
  const delay = Math.min(Math.max(Math.ceil(armedFor - realPerformance.now()), 1), LONGEST_TIMER);
  timer = neutralContext.runInAsyncScope(() => realSetTimeout(ringDue, delay));
}

function ringDue(): void {
  const time = realPerformance.now();
  try {
    while (heap.earliest <= time) heap.remove(0).ring();
  } finally {
    arm();
  }
}

/**
 * Under fake timers each alarm has a timer of its own. Nothing shared then outlives a test that clears,
 * installs or removes them.
 */
function setOwnTimer(alarm: Alarm, delay: number): void {
  const clear = clearTimeout;
  const own = setTimeout(
    () => {
      alarm.ticket = undefined;
      if (delay > LONGEST_TIMER) setOwnTimer(alarm, delay - LONGEST_TIMER);
      else alarm.ring();
    },
    Math.min(Math.ceil(delay), LONGEST_TIMER),
  );
  alarm.ticket = (): void => clear(own);
}

/** Runs `fn` after `delay` ms, in no particular async context. Returns what calls it off. */
export function after(delay: number, fn: () => void): () => void {
  const alarm: Alarm = { ticket: undefined, ring: fn };
  setAlarm(alarm, now(), delay);
  return () => clearAlarm(alarm);
}
