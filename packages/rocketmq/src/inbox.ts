import { pause } from '../../tasks/src/internal.js';
import type { ClientThread, Received } from './client-thread.js';
import type { Dispatcher } from './dispatcher.js';
import { decode, encode } from './envelope.js';
import { HeldMessage, INVISIBLE_FOR } from './held-message.js';
import type { Link } from './link.js';

/** Each poll waits at one broker of a cluster. */
const POLLS = 4;
/** The most that a broker gives at once. */
const BATCH = 32;
/** With this many messages held, apart from those whose handlers run, no further poll begins. */
const MAX_HELD = 4096;
const PAUSE_WHEN_IDLE = 50;
const PAUSE_AFTER_FAILURE = 1000;

/** Receives the group's messages, and acknowledges each once it is done with or has a successor. */
export class Inbox {
  private readonly held = new Set<Promise<void>>();
  private receiving = false;

  constructor(
    private readonly link: Link,
    private readonly dispatcher: Dispatcher,
    private readonly tag: string,
  ) {}

  start(): void {
    if (this.receiving) return;
    this.receiving = true;
    void this.receive();
  }

  async settled(): Promise<void> {
    await Promise.all(this.held);
  }

  private async receive(): Promise<void> {
    const { link } = this;
    for (let thread = await link.ready(); thread; thread = await link.ready()) {
      await link.start(thread, 'startConsumer');
      const started = thread;
      await Promise.all(Array.from({ length: POLLS }, () => this.poll(started)));
      if (!thread.ended.aborted) break;
    }
    this.receiving = false;
  }

  private async poll(thread: ClientThread): Promise<void> {
    const { link, dispatcher, held } = this;
    while (dispatcher.isOpen && !thread.ended.aborted) {
      try {
        const isFull = held.size - dispatcher.running >= MAX_HELD;
        const messages = isFull ? [] : await thread.call('receive', BATCH, INVISIBLE_FOR);
        for (const message of messages) {
          const work = this.take(thread, message).finally(() => held.delete(work));
          held.add(work);
        }
        if (messages.length === 0) await pause(PAUSE_WHEN_IDLE, thread.ended);
      } catch (error) {
        link.fail(thread, 'receive', error);
        await pause(PAUSE_AFTER_FAILURE, thread.ended);
      }
    }
  }

  private async take(thread: ClientThread, { receipt, body, brokerTime }: Received): Promise<void> {
    const { link } = this;
    if (brokerTime !== undefined) link.setClock(brokerTime);
    const message = new HeldMessage(link, thread, receipt);
    const envelope = decode(body);
    if (!envelope) {
      // A newer release may read it. The broker ends its rounds after the group's number of retries.
      link.report('read a message', 'It is damaged, or of a newer version');
      return message.release(false);
    }
    try {
      const next = await this.dispatcher.dispatch(envelope);
      // Through the client that received it: if that is gone, the old message comes again and needs no successor.
      if (next) await link.send(thread, this.tag, encode(next.envelope), next.delay);
    } catch (error) {
      link.fail(thread, 'send', error);
      return message.release(false);
    }
    return message.release(true);
  }
}
