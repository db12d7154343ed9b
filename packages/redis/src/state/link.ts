import { AsyncResource } from 'node:async_hooks';
import { clearTimeout, setTimeout } from 'node:timers';
import {
  now,
  type Membership,
  type Quota,
  type SharedBreaker,
  type StoreLink,
  type StoreReporter,
  type Turn,
} from '../../../core/src/index.js';
import { Channel } from './channel.js';
import { decodeMessage, Keys } from './format.js';
import type { StateStoreSettings } from './options.js';
import { Replica } from './replica.js';

/** The ms between checks of a channel, and between tries for a new one. */
const TICK = 1000;
/** The ms before the first try, when a steady channel breaks: after a failover the new primary is there already. */
const FIRST_RETRY = 50;
/** The ms allowed for what no call waits for: connecting, checks and breakers' changes. */
const PATIENCE = 2000;
/** The ms between readings of each breaker's record. They renew it, and make up for a message lost in a cluster. */
const REFRESH = 30_000;

/** One application's use of Redis. It keeps a channel open, and replaces one that breaks. */
export class RedisLink implements StoreLink {
  available = false;
  readonly timeout: number;
  readonly localShare: number;
  private readonly patience: number;
  private readonly keys: Keys;
  /** Classes in different modules may share a name, and so may their unnamed breakers. */
  private readonly replicas = new Set<Replica>();
  /** Timers and sockets are made in this context, so that they do not keep a caller's stores alive. */
  private readonly context = new AsyncResource('TimeboxStateStore');
  private channel: Channel | undefined;
  private timer: NodeJS.Timeout | undefined;
  private started: Promise<void> | undefined;
  private openedAt = 0;
  private refreshedAt = 0;
  private inOutage = false;

  constructor(
    private readonly settings: StateStoreSettings,
    private readonly reporter: StoreReporter,
  ) {
    this.timeout = settings.timeout;
    this.localShare = settings.localShare;
    this.patience = Math.max(PATIENCE, settings.timeout);
    this.keys = new Keys(settings.connection.keyPrefix + settings.prefix);
  }

  start(): Promise<void> {
    return (this.started ??= this.connect());
  }

  async take({ name, key, limit, per }: Quota, maxWait: number): Promise<Turn | undefined> {
    const bucket = [this.keys.bucket(name, key), limit, per];
    const args = [...bucket, maxWait === Infinity ? -1 : maxWait];
    const reply = await this.usable?.run('timeboxTake', args, this.timeout);
    if (!reply) return undefined;
    const [taken, junk, wait, nextWait, due, fullIn] = reply;
    if (junk > 0) this.reporter.ignored('a record that it cannot read');
    return {
      taken: taken === 1,
      wait: Number(wait),
      nextWait: Number(nextWait),
      fullIn: Number(fullIn),
      giveBack: () => void this.usable?.run('timeboxGiveBack', [...bucket, due], this.patience),
    };
  }

  join(breaker: SharedBreaker): Membership {
    const replica = new Replica(breaker, this.keys.breaker(breaker.name), this.patience, this.reporter);
    this.replicas.add(replica);
    if (this.usable) void replica.synchronize(this.usable);
    return {
      publish: (change) => replica.publish(change),
      leave: (): void => {
        this.replicas.delete(replica);
        replica.detach();
      },
    };
  }

  close(): void {
    this.started ??= Promise.resolve();
    this.drop();
  }

  private get usable(): Channel | undefined {
    return this.available ? this.channel : undefined;
  }

  private async connect(): Promise<void> {
    const channel = new Channel(this.settings.connection, this.keys, {
      message: (text) => this.receive(text),
      broken: (reason) => this.lose(reason),
    });
    this.channel = channel;
    // It subscribes before it reads, so no change falls between the two.
    if (!(await channel.open(this.patience)) || this.channel !== channel) return;
    this.available = true;
    this.openedAt = now();
    await this.refresh(channel);
    if (this.channel !== channel) return;
    if (this.inOutage) this.reporter.regained();
    this.inOutage = false;
    this.later(() => this.watch(channel));
  }

  private async watch(channel: Channel): Promise<void> {
    await channel.check(this.patience);
    if (this.channel === channel && now() - this.refreshedAt >= REFRESH) await this.refresh(channel);
    if (this.channel === channel) this.later(() => this.watch(channel));
  }

  private async refresh(channel: Channel): Promise<void> {
    this.refreshedAt = now();
    await Promise.all([...this.replicas].map((replica) => replica.synchronize(channel)));
  }

  private receive(text: string): void {
    const message = decodeMessage(text);
    if (typeof message === 'string') this.reporter.ignored(message);
    else
      for (const replica of this.replicas) if (replica.name === message.name) replica.receive(message.change);
  }

  private lose(reason: string): void {
    const wasSteady = this.available && now() - this.openedAt >= TICK;
    this.drop();
    this.later(() => this.connect(), wasSteady ? FIRST_RETRY : TICK);
    if (!this.inOutage) this.reporter.lost(reason);
    this.inOutage = true;
  }

  private drop(): void {
    clearTimeout(this.timer);
    this.available = false;
    this.channel?.close();
    this.channel = undefined;
    for (const replica of this.replicas) replica.detach();
  }

  private later(step: () => Promise<void>, wait = TICK): void {
    this.timer = this.context.runInAsyncScope(() => setTimeout(() => void step(), wait).unref());
  }
}
