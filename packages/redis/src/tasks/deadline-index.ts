import type { Backlog, Overdue } from '../../../tasks/src/internal.js';
import type { Clients } from './clients.js';
import { escapeText, unescapeText, type Keys } from './keys.js';

/** A task that was taken and then not claimed is offered again after this many ms. */
const HOLD = 2000;

/** Each kind's index of deadlines, and the list of kinds. `taskWrite` keeps an index in step with its records. */
export class DeadlineIndex {
  constructor(
    private readonly clients: Clients,
    private readonly keys: Keys,
  ) {}

  async take(kind: string, limit: number, tolerance: number): Promise<Overdue> {
    const { keys } = this;
    const client = await this.clients.ready();
    const [seen, ids] = await client.taskTake(
      keys.index(kind),
      keys.record(kind, ''),
      tolerance,
      limit,
      HOLD,
    );
    return { ids: ids.map(unescapeText), more: seen === limit };
  }

  /** For records that were written with no index. */
  async add(kind: string, ids: readonly string[]): Promise<void> {
    const { keys } = this;
    await (
      await this.clients.ready()
    ).taskIndex(keys.index(kind), keys.record(kind, ''), ...ids.map(escapeText));
  }

  async count(kind: string, tolerance: number): Promise<Backlog> {
    const { keys } = this;
    const client = await this.clients.ready();
    const [pending, overdue, failed] = await client.taskCount(keys.index(kind), keys.failed(kind), tolerance);
    return { overdue, failed, isEmpty: pending + failed === 0 };
  }

  async listKinds(limit: number): Promise<string[]> {
    return (await (await this.clients.ready()).srandmember(this.keys.kinds, limit)).map(unescapeText);
  }

  async addKinds(kinds: readonly string[]): Promise<void> {
    await (await this.clients.ready()).sadd(this.keys.kinds, kinds.map(escapeText));
  }

  async dropKind(kind: string): Promise<void> {
    await (await this.clients.ready()).srem(this.keys.kinds, escapeText(kind));
  }
}
