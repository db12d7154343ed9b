import { randomUUID } from 'node:crypto';
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import type { Redis, RedisOptions } from 'ioredis';
import { labelOf } from '../../../core/src/index.js';
import { paceSubscriber } from '../connection/cluster-subscriber.js';
import type { Connector, RedisClient } from '../connection/connector.js';
import type { Keys } from './format.js';
import { SCRIPTS, type Replies } from './scripts.js';

export interface ChannelListener {
  message(text: string): void;
  /** Called once, and not after `close`. */
  broken(reason: string): void;
}

/** Redis's own errors begin with a code such as NOAUTH. The rest of a message may quote a command's arguments. */
function reasonFor(error: unknown): string {
  const { name, message } = error as Partial<Error>;
  const code = name === 'ReplyError' ? /^[A-Z]+/.exec(message ?? '')?.[0] : undefined;
  return code ? `Redis answered ${code}` : labelOf(error);
}

/**
 * Two connections, for commands and for messages, that last until their first failure of any kind. They are never
 * mended, so nothing queues up for a Redis that is away, and nothing is sent twice.
 */
export class Channel {
  readonly name: string;
  private readonly commands: RedisClient;
  private readonly subscriber: RedisClient;
  private readonly probe: string;
  /** Each ends one wait with no answer. */
  private readonly pending = new Set<() => void>();
  private onEcho: (() => void) | undefined;
  private closed = false;

  constructor(
    connector: Connector,
    keys: Keys,
    private readonly listener: ChannelListener,
  ) {
    this.commands = this.createClient(connector);
    // The two end together, so one watch on the Sentinels will do.
    this.subscriber = this.createClient(connector, { failoverDetector: false });
    paceSubscriber(this.subscriber);
    this.name = keys.channel(connector.isCluster ? 0 : Number((this.commands as Redis).options.db ?? 0));
    this.probe = keys.probe(randomUUID());
    for (const [name, script] of Object.entries(SCRIPTS)) this.commands.defineCommand(name, script);
    this.subscriber.on('message', (channel: string, text: string) => {
      if (channel === this.probe) this.onEcho?.();
      else if (!this.closed) listener.message(text);
    });
  }

  /** Whether it connected within `limit` ms. */
  async open(limit: number): Promise<boolean> {
    const opened = await this.within(limit, async () => {
      await Promise.all([this.commands.connect(), this.subscriber.connect()]);
      await this.subscriber.subscribe(this.name, this.probe);
      // A replica, or a server that is out of memory, answers and is still of no use.
      await this.commands.set(this.probe, '', 'PX', 1);
      return true;
    });
    return opened === true;
  }

  /** Sends a message to itself: a silent subscription looks just like one that has nothing to say. */
  async check(limit: number): Promise<void> {
    await this.within(limit, () =>
      Promise.all([
        new Promise<void>((resolve) => (this.onEcho = resolve)),
        this.commands.publish(this.probe, ''),
      ]),
    );
  }

  /** Undefined if there is no answer within `limit` ms. */
  run<S extends keyof Replies>(
    script: S,
    args: (string | number)[],
    limit: number,
  ): Promise<Replies[S] | undefined> {
    const scripts = this.commands as unknown as Record<S, (args: unknown[]) => Promise<Replies[S]>>;
    return this.within(limit, () => scripts[script](args));
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    for (const client of [this.commands, this.subscriber]) if (client.status !== 'end') client.disconnect();
    for (const giveUp of this.pending) giveUp();
  }

  private within<T>(limit: number, work: () => Promise<T>): Promise<T | undefined> {
    if (this.closed) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const end = (value?: T): void => {
        clearTimeout(timer);
        this.pending.delete(end);
        resolve(value);
      };
      const expire = (): void => {
        if (this.pending.has(end)) this.break(`no answer within ${limit} ms`);
      };
      // After a stall of this process the answer may be in the socket already, and timers run before it is read.
      const timer = setTimeout(() => setImmediate(expire), limit);
      this.pending.add(end);
      work().then(end, (error: unknown) => this.break(reasonFor(error)));
    });
  }

  private break(reason: string): void {
    if (this.closed) return;
    this.close();
    this.listener.broken(reason);
  }

  private createClient(connector: Connector, options: RedisOptions = {}): RedisClient {
    const client = connector.createClient(
      {
        lazyConnect: true,
        retryStrategy: () => null,
        autoResendUnfulfilledCommands: false,
        enableAutoPipelining: false,
        ...options,
      },
      { clusterRetryStrategy: () => null, enableAutoPipelining: false },
    );
    client.on('error', (error: unknown) => this.break(reasonFor(error)));
    client.on('close', () => this.break('the connection closed'));
    return client;
  }
}
