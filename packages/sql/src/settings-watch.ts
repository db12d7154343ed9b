import type { Scope } from '../../core/src/index.js';
import type { Server } from './session.js';
import { controlOf, mayLeaveState } from './transaction-control.js';

/** How many statements are kept before their texts are read. Most checkouts end sooner, and never pay for that. */
const MAX_UNREAD = 16;

const FOR_THE_TRANSACTION = /^\s*set\s+(?:local|constraints)\s[^;]*;?\s*$/i;

/**
 * Knows whether an abort may have left a setting or a lock on a connection. The error of an abort skips the rest of a
 * method, and with it the statement that was to undo them.
 */
export class SettingsWatch {
  private readonly unread: { readonly text: string | undefined; readonly scope: Scope | undefined }[] = [];
  private hasSetting = false;
  /** The scopes that have made a setting, and have aborted or still can. */
  private setters: Scope[] = [];

  constructor(private readonly server: Server) {}

  sent(text: string | undefined, scope: Scope | undefined): void {
    if (this.unread.push({ text, scope }) > MAX_UNREAD) this.read();
  }

  /** @param isHolderAborted - An abort has reached the connection's holder, so it does not matter who made the setting. */
  isLeftByAbort(isHolderAborted: boolean): boolean {
    if (isHolderAborted || this.unread.some(({ scope }) => scope?.aborted)) this.read();
    return isHolderAborted ? this.hasSetting : this.setters.some((scope) => scope.aborted);
  }

  private read(): void {
    for (const { text, scope } of this.unread.splice(0)) {
      if (controlOf(text) || !mayLeaveState(text)) continue;
      if (this.server.hasLocalSettings && FOR_THE_TRANSACTION.test(text ?? '')) continue;
      this.hasSetting = true;
      if (scope && !this.setters.includes(scope)) this.setters.push(scope);
    }
    this.setters = this.setters.filter((scope) => scope.aborted || !scope.ended);
  }
}
