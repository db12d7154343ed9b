import { now } from '../../../core/src/index.js';
import type { TaskChange, TaskDelivery, TaskSnapshot } from '../../../tasks/src/index.js';
import {
  EXTRAS,
  type Alarms,
  type AlarmsFactory,
  type OwnSession,
  type StoreExtras,
} from '../../../tasks/src/internal.js';
import { BullMqAlarms } from './bullmq/alarms.js';
import type { Clients } from './clients.js';
import { Creations } from './creations.js';
import { DeadlineIndex } from './deadline-index.js';
import { indexOnce } from './first-indexing.js';
import { escapeText, unescapeText, type Keys } from './keys.js';
import { Notices } from './notices.js';
import type { RecordReply } from './scripts.js';

export interface SessionOptions {
  clients: Clients;
  keys: Keys;
  recoverAfter: number;
  alarms: AlarmsFactory | undefined;
  report: (error: unknown) => void;
}

export class RedisSession implements OwnSession {
  private readonly clients: Clients;
  private readonly keys: Keys;
  private readonly index: DeadlineIndex;
  private readonly creations: Creations;
  private readonly alarms: Alarms;
  private readonly notices: Notices;
  private indexing: Promise<void> | undefined;
  /** Redis's clock minus `now()`. It only times alarms, so one will do for all nodes of a cluster. */
  private clockOffset = Date.now() - now();

  constructor(private readonly options: SessionOptions) {
    const { clients, keys, alarms, report } = options;
    this.clients = clients;
    this.keys = keys;
    this.index = new DeadlineIndex(clients, keys);
    this.creations = new Creations(clients, keys);
    this.alarms =
      alarms?.open({ namespace: keys.prefix, timeout: clients.timeout, report }) ??
      new BullMqAlarms({ ...options, index: this.index });
    this.notices = new Notices(clients, report);
  }

  [EXTRAS](): StoreExtras {
    const { index, clients } = this;
    const { tolerance } = this.alarms;
    return {
      lease: this.options.recoverAfter,
      takeOverdue: (kind, limit) => index.take(kind, limit, tolerance),
      backlog: (kind) => index.count(kind, tolerance),
      listKinds: (limit) => index.listKinds(limit),
      addKinds: (kinds) => index.addKinds(kinds),
      dropKind: (kind) => index.dropKind(kind),
      unreachable: () => clients.unreachable(),
      watchEviction: (listener) => void (clients.eviction.listener = listener),
    };
  }

  async read(kind: string, id: string): Promise<TaskSnapshot> {
    return this.toSnapshot(await (await this.clients.ready()).taskRead(this.keys.record(kind, id)));
  }

  async write(kind: string, id: string, change: TaskChange): Promise<TaskSnapshot> {
    const { rev, deadlineIn, expireIn, failed, set } = change;
    const isStart = deadlineIn !== undefined && (rev ?? expireIn ?? failed) === undefined;
    const reply = await (isStart ? this.creations.add(kind, id, change) : this.update(kind, id, change));
    const snapshot =
      typeof reply === 'number'
        ? { now: reply, fields: Object.assign({ deadline: String(reply + Number(deadlineIn)) }, set) }
        : this.toSnapshot(reply);
    this.clockOffset = snapshot.now - now();
    const storing = this.alarms.storing?.(set.alarm);
    if (storing) await storing;
    return snapshot;
  }

  async failed(kind: string, limit: number, after = ''): Promise<{ ids: string[]; total: number }> {
    const client = await this.clients.ready();
    const [total, ids] = await client.taskFailed(this.keys.failed(kind), escapeText(after), limit);
    return { total, ids: ids.map(unescapeText) };
  }

  watch(kind: string, id: string, listener: () => void): () => void {
    return this.notices.watch(this.keys.record(kind, id), listener);
  }

  schedule(kind: string, key: string, message: string, at: number): Promise<void> {
    return this.alarms.schedule(kind, key, message, this.delayUntil(at));
  }

  async unschedule(kind: string, key: string): Promise<void> {
    await this.alarms.unschedule?.(kind, key);
  }

  consume(kind: string, concurrency: number, deliver: TaskDelivery, stop: AbortSignal): void {
    this.indexing ??= indexOnce({ ...this.options, index: this.index }, stop);
    const again = (at: number | undefined): number | undefined =>
      at === undefined ? at : this.delayUntil(at);
    this.alarms.consume(kind, concurrency, (message) => deliver(message).then(again), stop);
  }

  async close(): Promise<void> {
    await this.alarms.close();
    this.notices.close();
    this.clients.close();
  }

  private update(kind: string, id: string, change: TaskChange): Promise<RecordReply> {
    const { keys } = this;
    const { rev = '', from, until, deadlineIn = '', expireIn = '', failed = '', set } = change;
    const args = [
      rev,
      from,
      until,
      deadlineIn,
      expireIn,
      String(failed),
      escapeText(id),
      ...Object.entries(set).flat(),
    ];
    return this.clients.write((client) =>
      client.taskWrite(keys.record(kind, id), keys.index(kind), keys.failed(kind), ...args),
    );
  }

  private delayUntil(at: number): number {
    return Math.max(Math.ceil(at - now() - this.clockOffset), 0);
  }

  private toSnapshot([time, pairs]: RecordReply): TaskSnapshot {
    this.clockOffset = time - now();
    if (pairs.length === 0) return { now: time, fields: undefined };
    const fields: Record<string, string> = {};
    for (let at = 0; at < pairs.length; at += 2) fields[pairs[at]] = pairs[at + 1];
    return { now: time, fields };
  }
}
