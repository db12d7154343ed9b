import { threadId } from 'node:worker_threads';
import { workerData } from 'piscina';

if (workerData === 'throw') throw new Error('bad file');
if (workerData === 'exit') process.exit(1);
if (workerData === 'slow') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);

export default (value) => value * 2;
export const identify = () => ({ threadId, workerData });
export const size = (buffer) => buffer.byteLength;
export const exit = () => process.exit(1);

export function fail() {
  throw new RangeError('no good');
}

export function spin(cell) {
  for (;;) Atomics.add(cell, 0, 1);
}

export function backtrack(cell) {
  Atomics.add(cell, 0, 1);
  return /^(a+)+$/.test(`${'a'.repeat(60)}!`);
}

/** Counts itself in, and blocks until the second cell is set. */
export function hold(cell) {
  Atomics.add(cell, 0, 1);
  Atomics.wait(cell, 1, 0);
  return 'released';
}

export const pause = () => new Promise((resolve) => setTimeout(resolve, 20, 'paused'));

export function leaveRejection() {
  void Promise.reject(new Error('left behind'));
  return 'done';
}

export function leaveTimer() {
  setTimeout(() => {
    throw new Error('left behind');
  }, 5);
  return 'done';
}

export const throwInTimer = () => new Promise(leaveTimer);
export const rejectAndHang = () => new Promise(leaveRejection);

class QuotaError extends Error {
  name = 'QuotaError';
  code = 'E_QUOTA';
  retry = () => undefined;

  get status() {
    return 429;
  }
}

export function failInDetail() {
  const inner = Object.assign(new TypeError('inner'), { code: 'E_INNER' });
  throw new QuotaError('over quota', { cause: new AggregateError([inner]) });
}

export function failInCircle() {
  const error = new Error('circle');
  throw Object.assign(error, { code: 'E_CIRCLE', cause: error });
}

export function raise(value) {
  throw value;
}

export const giveFunction = () => () => 1;
