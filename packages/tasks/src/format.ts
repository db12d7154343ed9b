// What is stored. It outlives releases: a change that an older release would misread needs a new VERSION.
import { isRecord, quote } from '../../core/src/index.js';
import { TaskStoreError } from './errors.js';
import type { TaskFields } from './store.js';
import type { TaskStatus } from './task.js';

const VERSION = 1;

const STATES: readonly string[] = ['running', 'completed', 'cancelled', 'timed-out'];
const COMPENSATIONS: readonly unknown[] = ['pending', 'done', 'failed'];

export interface TaskRecord {
  /** Unique to the last write. */
  rev: string;
  state: TaskStatus;
  /** The key of the one alarm that counts. */
  alarm: string;
  deadline: number;
  timeout: number;
  /** JSON, or empty. */
  data: string;
  compensation: 'pending' | 'done' | 'failed' | undefined;
  /** Runs of the handler that have begun, and those that have failed. The rest died with their instance. */
  begun: number;
  failures: number;
  /** No run begins before this time: the end of a wait after a failure, or of a lease. */
  retryAt: number;
  /** Unique to the run that holds the lease, or empty. */
  holder: string;
  /** What `begun` was when a lease was last taken. If it is more now, version 0.1 has begun a run. */
  leased: number;
  /** The sweep leaves the task alone before this time. */
  sweepAt: number;
  error: string;
  failedAt: number;
}

/** The delayed message that carries a deadline. */
export interface Alarm {
  id: string;
  key: string;
  /** From this time on no write can make a record point to the alarm. */
  fence: number;
}

export function encodeFields(values: Partial<TaskRecord>): Record<string, string> {
  const fields: Record<string, string> = { v: String(VERSION) };
  for (const [name, value] of Object.entries(values)) fields[name] = String(value);
  return fields;
}

export function decodeRecord(kind: string, fields: TaskFields): TaskRecord {
  const {
    v,
    rev,
    state,
    alarm,
    data = '',
    compensation,
    holder = '',
    error = '',
  } = fields as Partial<TaskFields>;
  if (v !== String(VERSION)) throw unreadable('A record', kind, `has the format version ${quote(v)}`);
  const numbers = {
    deadline: Number(fields.deadline),
    timeout: Number(fields.timeout),
    begun: Number(fields.begun ?? 0),
    failures: Number(fields.failures ?? 0),
    retryAt: Number(fields.retryAt ?? 0),
    leased: Number(fields.leased ?? 0),
    sweepAt: Number(fields.sweepAt ?? 0),
    failedAt: Number(fields.failedAt ?? 0),
  };
  const isWhole =
    rev &&
    alarm &&
    STATES.includes(state ?? '') &&
    (state !== 'timed-out' || COMPENSATIONS.includes(compensation)) &&
    Object.values(numbers).every(Number.isFinite);
  if (!isWhole) throw unreadable('A record', kind, 'is damaged');
  return { rev, state, alarm, data, compensation, holder, error, ...numbers } as TaskRecord;
}

export function decodeData(kind: string, { data }: TaskRecord): unknown {
  return data === '' ? undefined : parse('A record', kind, data);
}

export function encodeAlarm({ id, key, fence }: Alarm): string {
  return JSON.stringify({ v: VERSION, id, key, fence });
}

export function decodeAlarm(kind: string, message: string): Alarm {
  const parsed = parse('An alarm', kind, message);
  const { v, id, key, fence } = isRecord(parsed) ? parsed : ({} as Record<string, unknown>);
  if (v !== VERSION) throw unreadable('An alarm', kind, `has the format version ${quote(v)}`);
  if (typeof id !== 'string' || typeof key !== 'string' || typeof fence !== 'number')
    throw unreadable('An alarm', kind, 'is damaged');
  return { id, key, fence };
}

/** Undefined for a message that cannot be read. */
export function alarmedId(message: unknown): string | undefined {
  try {
    return decodeAlarm('', String(message)).id;
  } catch {
    return undefined;
  }
}

function parse(what: string, kind: string, json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    throw unreadable(what, kind, 'is damaged');
  }
}

function unreadable(what: string, kind: string, fault: string): TaskStoreError {
  return new TaskStoreError(
    'UNKNOWN_FORMAT',
    `${what} of the task kind ${quote(kind)} ${fault}, and is left as it is. This release reads version ${VERSION}`,
  );
}
