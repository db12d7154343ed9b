import { paceSubscriber } from '../connection/cluster-subscriber.js';
import type { RedisClient } from '../connection/connector.js';
import type { Clients } from './clients.js';

/** The ms between checks of the connection. A silent subscription looks just like one that has nothing to say. */
const CHECK_EVERY = 2000;

/** Pub/sub, with a channel for each task that is watched. */
export class Notices {
  private readonly listeners = new Map<string, Set<() => void>>();
  private client: RedisClient | undefined;
  private checking: NodeJS.Timeout | undefined;

  constructor(
    private readonly clients: Clients,
    private readonly report: (error: unknown) => void,
  ) {}

  watch(channel: string, listener: () => void): () => void {
    const client = (this.client ??= this.connect());
    const listeners = this.listeners.get(channel) ?? new Set();
    this.listeners.set(channel, listeners.add(listener));
    if (client.status === 'ready') this.subscribe(client, channel);
    return () => {
      if (!listeners.delete(listener) || listeners.size > 0) return;
      this.listeners.delete(channel);
      if (this.client?.status === 'ready') this.client.unsubscribe(channel).catch(this.report);
    };
  }

  close(): void {
    clearInterval(this.checking);
    this.client = undefined;
  }

  private connect(): RedisClient {
    const client = this.clients.create({
      autoResubscribe: false,
      autoResendUnfulfilledCommands: false,
      socketTimeout: this.clients.timeout,
    });
    paceSubscriber(client);
    client.on('message', (channel: string) => this.notify(channel));
    client.on('ready', () => {
      for (const channel of this.listeners.keys()) this.subscribe(client, channel);
    });
    this.checking ??= setInterval(() => this.check(), CHECK_EVERY).unref();
    return client;
  }

  /** By subscribing again: in a cluster, a PING would go over another connection. */
  private check(): void {
    const { client } = this;
    const [channel] = this.listeners.keys();
    if (channel === undefined || client?.status !== 'ready') return;
    const replace = (): void => {
      if (this.client !== client) return;
      this.clients.release(client);
      this.client = this.connect();
    };
    const timer = setTimeout(replace, Math.min(this.clients.timeout, CHECK_EVERY)).unref();
    client.subscribe(channel).then(
      () => clearTimeout(timer),
      (error: unknown) => {
        // A refusal is an answer.
        if ((error as Error).name === 'ReplyError') clearTimeout(timer);
      },
    );
  }

  /** Notifies only once subscribed: what was published before is then read, and what comes after is heard. */
  private subscribe(client: RedisClient, channel: string): void {
    client.subscribe(channel).then(() => this.notify(channel), this.report);
  }

  private notify(channel: string): void {
    this.listeners.get(channel)?.forEach((listener) => listener());
  }
}
