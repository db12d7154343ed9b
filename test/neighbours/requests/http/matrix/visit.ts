import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { currentSignal, onScopeEnd } from 'nestjs-timebox';
import type { Client } from '../support/client.js';
import { Hold } from '../support/hold.js';
import { FIRST_ROW, LAST_ROW } from '../support/rows.js';
import type { Plan, Setting, Stage } from './plans.js';

/** One request, and all that was seen of it. */
export class Visit {
  readonly hold = new Hold();
  client: Client | undefined;
  response: ServerResponse | undefined;
  source: Readable | undefined;
  isHeld = false;
  /** The status that the client had before the server's code went on. */
  statusWhileHeld: number | undefined;
  openScopes = 0;
  /** How many endings the application's interceptor has yet to hear. */
  endingsOwed = 0;
  /** `late` is once the response has begun, or its client has gone. */
  readonly caught: { error: unknown; late: boolean }[] = [];
  readonly crashes: any[] = [];

  constructor(
    readonly plan: Plan,
    readonly setting: Setting,
  ) {}

  get signal() {
    return this.plan.heeds ? currentSignal() : undefined;
  }

  /** Waits if this is the plan's stage. */
  async pass(stage: Stage) {
    if (stage !== this.plan.stage) return;
    this.isHeld = true;
    await this.hold.wait(this.signal);
  }

  watchScope() {
    if (!this.setting.ours) return;
    onScopeEnd(() => void this.openScopes--);
    this.openScopes++;
  }

  async giveRows(give: (row: string) => unknown) {
    await this.pass('headers');
    give(FIRST_ROW);
    await this.pass('body');
    give(LAST_ROW);
  }

  /** Like a file's stream, it stays open until it is read to its end or destroyed. */
  openSource() {
    const source = new Readable({ read() {} });
    // Its owner logs its errors, as it must: they may come before anyone reads it.
    source.on('error', () => undefined);
    this.giveRows((row) => source.push(row)).then(
      () => source.push(null),
      (error) => source.destroy(error),
    );
    return (this.source = source);
  }
}
