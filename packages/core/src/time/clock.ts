import { performance as realPerformance } from 'node:perf_hooks';
import type { Alarm } from './alarm-heap.js';
import { LONGEST_TIMER, SharedTimer } from './shared-timer.js';

/**
 * A time, and timers that go by it. A call keeps the clock under which it began, so a test that installs or
 * removes fake timers in the middle of it neither loses its limit nor makes it late.
 */
export interface Clock {
  /** Monotonic milliseconds. */
  now(): number;
  /** Rings the alarm `delay` ms after `from`. The process stays alive until it rings or is cleared. */
  set(alarm: Alarm, from: number, delay: number): void;
}

/** Gives each alarm a timer of its own. Nothing shared then outlives a test that clears or removes its fakes. */
class FakeClock implements Clock {
  readonly setTimeout = setTimeout;
  readonly performance = performance;
  private readonly clearTimeout = clearTimeout;

  now(): number {
    return this.performance.now();
  }

  set(alarm: Alarm, from: number, delay: number): void {
    if (delay === Infinity) return;
    const { setTimeout: set, clearTimeout: clear } = this;
    const ring = (): void => {
      alarm.ticket = undefined;
      if (delay > LONGEST_TIMER) this.set(alarm, from, delay - LONGEST_TIMER);
      else alarm.ring();
    };
    const timer = set(ring, Math.min(Math.ceil(delay), LONGEST_TIMER));
    alarm.ticket = (): void => clear(timer);
  }
}

/** Undefined for as long as only fake timers have been seen. */
let real = realTimer();
let fake: FakeClock | undefined;

/** Asks the function itself: fakes that came before this module have replaced that of `node:timers` too. */
function realTimer(): SharedTimer | undefined {
  const timer: unknown = setTimeout(() => undefined, 1);
  clearTimeout(timer as NodeJS.Timeout);
  return '_idleTimeout' in Object(timer) ? new SharedTimer(setTimeout, clearTimeout) : undefined;
}

/** The clock that the globals now stand for. */
export function currentClock(): Clock {
  if (setTimeout === real?.setTimeout && performance === realPerformance) return real;
  if (setTimeout === fake?.setTimeout && performance === fake.performance) return fake;
  real ??= realTimer();
  fake = new FakeClock();
  return currentClock();
}

/** The time on the current clock. */
export function now(): number {
  return performance.now();
}

/** Sets an alarm on the current clock. */
export function setAlarm(alarm: Alarm, from: number, delay: number): void {
  currentClock().set(alarm, from, delay);
}

export function clearAlarm(alarm: Alarm): void {
  const { ticket } = alarm;
  if (typeof ticket === 'number') real?.clear(ticket);
  else if (ticket) {
    alarm.ticket = undefined;
    ticket();
  }
}

/** Clears the shared timer if no alarm needs it. */
export function releaseTimer(): void {
  real?.release();
}

/** Runs `fn` after `delay` ms, in no particular async context. Returns what calls it off. */
export function after(delay: number, fn: () => void): () => void {
  const alarm: Alarm = { ticket: undefined, ring: fn };
  setAlarm(alarm, now(), delay);
  return () => clearAlarm(alarm);
}
