import type { TaskChange, TaskDelivery, TaskSnapshot, TaskStoreSession } from '../../../tasks/src/index.js';
import type { Clients } from './clients.js';
import { Consumer } from './consumer.js';
import { escapeText, unescapeText, type Keys } from './keys.js';
import { Notices } from './notices.js';
import { Queues } from './queues.js';
import type { RecordReply } from './scripts.js';

const CLOSING_GRACE = 500;

function toSnapshot([now, pairs]: RecordReply): TaskSnapshot {
  if (pairs.length === 0) return { now, fields: undefined };
  const fields: Record<string, string> = {};
  for (let at = 0; at < pairs.length; at += 2) fields[pairs[at]] = pairs[at + 1];
  return { now, fields };
}

export class RedisSession implements TaskStoreSession {
  private readonly queues: Queues;
  private readonly notices: Notices;
  private readonly consumers: Consumer[] = [];

  constructor(
    private readonly clients: Clients,
    private readonly keys: Keys,
    private readonly recoverAfter: number,
    private readonly report: (error: unknown) => void,
  ) {
    this.queues = new Queues(clients, keys);
    this.notices = new Notices(clients, report);
  }

  async read(kind: string, id: string): Promise<TaskSnapshot> {
    return toSnapshot(await (await this.clients.ready()).taskRead(this.keys.record(kind, id)));
  }

  async write(kind: string, id: string, change: TaskChange): Promise<TaskSnapshot> {
    const { rev = '', from, until, deadlineIn = '', expireIn = '', failed = '', set } = change;
    const args = [
      rev,
      from,
      until,
      deadlineIn,
      expireIn,
      String(failed),
      failed === '' ? '' : escapeText(id),
    ];
    for (const name in set) args.push(name, set[name]);
    const client = await this.clients.ready();
    const reply = await client.taskWrite(this.keys.record(kind, id), this.keys.failed(kind), ...args);
    if (reply.length === 2) return toSnapshot(reply);
    const [now] = reply;
    return {
      now,
      fields: deadlineIn === '' ? set : Object.assign({ deadline: String(now + deadlineIn) }, set),
    };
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
    return this.queues.add(kind, key, message, at);
  }

  unschedule(kind: string, key: string): Promise<void> {
    return this.queues.remove(kind, key);
  }

  consume(kind: string, concurrency: number, deliver: TaskDelivery, stop: AbortSignal): void {
    const { clients, queues, recoverAfter, report } = this;
    const prefix = this.keys.kind(kind);
    const consumer = new Consumer({
      clients,
      queues,
      kind,
      prefix,
      concurrency,
      recoverAfter,
      deliver,
      stop,
      report,
    });
    this.consumers.push(consumer);
    void consumer.run();
  }

  async close(): Promise<void> {
    await Promise.all(this.consumers.map((consumer) => consumer.close(CLOSING_GRACE)));
    this.clients.close();
  }
}
