import type { TaskChange } from '../../../tasks/src/index.js';
import type { Clients } from './clients.js';
import { escapeText, type Keys } from './keys.js';
import type { RecordReply } from './scripts.js';

/** Few enough that Redis works on one batch while the next is being made. */
const BATCH = 16;

interface Batch {
  readonly records: string[];
  readonly entries: unknown[];
  readonly answers: ((reply: RecordReply | number | Promise<never>) => void)[];
}

/** Writes the new tasks of one kind and one turn with one script. Under load that saves a sixth of a start. */
export class Creations {
  /** Those that are not sent yet, by kind. */
  private readonly open = new Map<string, Batch>();

  constructor(
    private readonly clients: Clients,
    private readonly keys: Keys,
  ) {}

  /** Gives the time alone if the record was written: the caller knows what is in it. */
  add(kind: string, id: string, { from, until, deadlineIn, set }: TaskChange): Promise<RecordReply | number> {
    const batch = this.open.get(kind) ?? this.begin(kind);
    batch.records.push(this.keys.record(kind, id));
    batch.entries.push([escapeText(id), from, until, deadlineIn, set]);
    return new Promise((resolve) => {
      if (batch.answers.push(resolve) >= BATCH) this.send(kind, batch);
    });
  }

  private begin(kind: string): Batch {
    const batch: Batch = { records: [], entries: [], answers: [] };
    this.open.set(kind, batch);
    process.nextTick(() => this.send(kind, batch));
    return batch;
  }

  private send(kind: string, batch: Batch): void {
    if (this.open.get(kind) !== batch) return;
    this.open.delete(kind);
    const { records, entries, answers } = batch;
    const keys = [this.keys.index(kind), ...records];
    this.clients
      .write((client) => client.taskCreate(keys.length, ...keys, JSON.stringify(entries)))
      .then(
        ([time, ...found]) =>
          answers.forEach((answer, at) => answer(found[at] === 1 ? time : [time, found[at]])),
        (error: unknown) => answers.forEach((answer) => answer(Promise.reject(error))),
      );
  }
}
