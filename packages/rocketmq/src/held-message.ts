import { after } from '../../core/src/index.js';
import type { ClientThread } from './client-thread.js';
import type { Link } from './link.js';

/** The least that the proxy takes. A dead instance's messages come again after it. */
export const INVISIBLE_FOR = 10_000;
const RENEW_EVERY = 4000;

/** A received message, kept from other instances for as long as this one works on it. */
export class HeldMessage {
  private renewal: Promise<void> = Promise.resolve();
  private cancelRenewal: () => void;

  constructor(
    private readonly link: Link,
    private readonly thread: ClientThread,
    private readonly receipt: number,
  ) {
    this.cancelRenewal = this.renewLater();
  }

  /** A message that is not acknowledged comes again. */
  async release(acknowledge: boolean): Promise<void> {
    this.cancelRenewal();
    // A renewal changes the handle that the acknowledgement needs.
    await this.renewal;
    await this.thread
      .call('release', this.receipt, acknowledge)
      .catch((error: unknown) => this.link.fail(this.thread, 'acknowledge', error));
  }

  private renewLater(): () => void {
    return after(RENEW_EVERY, () => {
      if (this.thread.ended.aborted) return;
      this.cancelRenewal = this.renewLater();
      this.renewal = this.renewal
        .then(() => this.thread.call('hide', this.receipt, INVISIBLE_FOR))
        .catch((error: unknown) => this.link.fail(this.thread, 'keep a message', error));
    });
  }
}
