import type { RedisClient } from '../connection.js';
import type { Clients } from './clients.js';

/** Pub/sub, with a channel for each task that is watched. */
export class Notices {
  private readonly listeners = new Map<string, Set<() => void>>();
  private client: RedisClient | undefined;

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
      if (client.status === 'ready') client.unsubscribe(channel).catch(this.report);
    };
  }

  private connect(): RedisClient {
    const client = this.clients.create({ autoResubscribe: false, autoResendUnfulfilledCommands: false });
    client.on('message', (channel: string) => this.notify(channel));
    client.on('ready', () => {
      for (const channel of this.listeners.keys()) this.subscribe(client, channel);
    });
    return client;
  }

  /** Notifies only once subscribed: what was published before is then read, and what comes after is heard. */
  private subscribe(client: RedisClient, channel: string): void {
    client.subscribe(channel).then(() => this.notify(channel), this.report);
  }

  private notify(channel: string): void {
    this.listeners.get(channel)?.forEach((listener) => listener());
  }
}
