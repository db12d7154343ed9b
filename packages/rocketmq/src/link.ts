import { after, now, quote } from '../../core/src/index.js';
import { pause, type AlarmsContext } from '../../tasks/src/internal.js';
import { ClientThread, Refusal } from './client-thread.js';
import type { Settings } from './options.js';
import { atMost, sharedController } from './waiting.js';

const FIRST_RETRY = 500;
/** A new thread costs some CPU, which a long outage should not take all the time. */
const LAST_RETRY = 10_000;
/** The client pauses for three seconds among its tries before it names a cause. */
const START_MARGIN = 5000;
const GOODBYE = 150;
/** The broker delivers a second's messages when it is over. An early message can wait, and a late one is late. */
const LEAD = 1000;

/** Keeps a started client, and replaces it when it fails: it would keep a stale route, and back off for minutes. */
export class Link {
  private readonly closing = sharedController();
  private thread: ClientThread | undefined;
  private started: Promise<ClientThread | undefined>;
  private turn = 0;
  private retry = FIRST_RETRY;
  /** The proxy's clock less our monotonic one, once a message has told it. */
  private clockOffset: number | undefined;
  readonly closed: AbortSignal = this.closing.signal;

  constructor(
    private readonly clientPath: string,
    private readonly settings: Settings,
    private readonly context: AlarmsContext,
  ) {
    this.started = this.connect();
  }

  /** Waits for a client that can send. It gives undefined once the link is closed. */
  async ready(): Promise<ClientThread | undefined> {
    for (;;) {
      const thread = await this.started;
      if (this.closed.aborted) return undefined;
      if (!thread?.ended.aborted) return thread;
    }
  }

  /** Starts one side of the client, which by itself might wait for ever. A failure ends the thread. */
  async start(thread: ClientThread, side: 'startProducer' | 'startConsumer'): Promise<void> {
    const limit = this.context.timeout + START_MARGIN;
    const action = side === 'startProducer' ? 'connect' : 'join the group';
    const cancel = after(limit, () => this.fail(thread, action, new Error(`No answer in ${limit} ms`)));
    try {
      await thread.call(side);
    } catch (error) {
      // Even after a refusal: a side that failed to start cannot be stopped.
      void thread.end(this.failure(action, error));
    }
    cancel();
  }

  async send(thread: ClientThread, tag: string, body: string, delay: number): Promise<void> {
    const brokerTime = this.clockOffset === undefined ? Date.now() : now() + this.clockOffset;
    const step = Math.min(Math.max(delay - LEAD, 0), this.settings.maxDelay);
    await thread.call('send', tag, body, Math.ceil(brokerTime + step));
  }

  setClock(brokerTime: number): void {
    this.clockOffset = brokerTime - now();
  }

  /** Reports a failed request, and gives the client up unless the broker only refused. */
  fail(thread: ClientThread, action: string, cause: unknown): void {
    if (thread.ended.aborted) return;
    if (cause instanceof Refusal) this.report(action, cause);
    else void thread.end(this.failure(action, cause));
  }

  report(action: string, cause: unknown): void {
    if (!this.closed.aborted) this.context.report(this.failure(action, cause));
  }

  async close(): Promise<void> {
    this.closing.abort();
    const { thread } = this;
    if (!thread) return;
    await atMost(GOODBYE, thread.call('shutDown'));
    await atMost(GOODBYE, thread.end(this.closed.reason));
  }

  private async connect(): Promise<ClientThread | undefined> {
    const { endpoints } = this.settings;
    while (!this.closed.aborted) {
      const endpoint = endpoints[this.turn++ % endpoints.length];
      try {
        const thread = new ClientThread(this.clientPath, this.settings, endpoint, this.context.timeout);
        this.thread = thread;
        await this.start(thread, 'startProducer');
        thread.ended.throwIfAborted();
        const since = now();
        thread.ended.addEventListener('abort', () => {
          this.started = this.reconnect(thread, since);
        });
        return thread;
      } catch (error) {
        await this.backOff(error);
      }
    }
    return undefined;
  }

  private async reconnect(thread: ClientThread, since: number): Promise<ClientThread | undefined> {
    if (now() - since > LAST_RETRY) this.retry = FIRST_RETRY;
    await this.backOff(thread.ended.reason);
    return this.connect();
  }

  private async backOff(cause: unknown): Promise<void> {
    this.report('connect', cause);
    await pause(this.retry * (0.5 + Math.random() / 2), this.closed);
    this.retry = Math.min(this.retry * 2, LAST_RETRY);
  }

  private failure(action: string, cause: unknown): LinkError {
    if (cause instanceof LinkError) return cause;
    const { endpoints, topic, consumerGroup } = this.settings;
    const where = `${endpoints.join(';')}, topic ${quote(topic)}, group ${quote(consumerGroup)}`;
    const said = cause instanceof Error ? cause.message : String(cause);
    // The client gives the types as numbers.
    const why = said.includes('message type not match') ? 'The topic is not of type DELAY' : said;
    return new LinkError(`RocketMQ alarms failed to ${action} (${where}): ${why}`, { cause });
  }
}

class LinkError extends Error {}
