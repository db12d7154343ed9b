import type { Redis, RedisOptions } from 'ioredis';
import { TaskStoreError } from '../../../tasks/src/index.js';
import type { Connector, RedisClient } from '../connection.js';
import { batchWrites } from './batch-writes.js';
import { SCRIPTS, type ScriptCommands } from './scripts.js';

export type CommandClient = RedisClient & ScriptCommands;

/** In place of the user's, which may give up: an instance that stopped reconnecting would stop compensating. */
const retryStrategy = (attempt: number): number => Math.min(attempt * 50, 1000);

/** A session's connections. Each is made when it is first needed. */
export class Clients {
  private readonly all = new Set<RedisClient>();
  private commandClient: CommandClient | undefined;
  private connecting: Promise<CommandClient> | undefined;
  private stopWaiting: (() => void) | undefined;
  private lastError: unknown;
  private closed = false;

  constructor(
    private readonly connector: Connector,
    private readonly timeout: number,
    private readonly report: (error: unknown) => void,
  ) {}

  create(options: RedisOptions): RedisClient {
    if (this.closed) throw new TaskStoreError('UNAVAILABLE', 'The task store is closed');
    const client = this.connector.createClient(
      // ioredis waits this long for a socket that is dead already, and keeps the process alive meanwhile.
      { ...(!this.connector.isCluster && { retryStrategy }), disconnectTimeout: 100, ...options },
      { clusterRetryStrategy: retryStrategy },
    );
    client.on('error', (error: unknown) => this.report((this.lastError = error)));
    this.all.add(client);
    return client;
  }

  release(client: RedisClient): void {
    this.all.delete(client);
    client.disconnect();
  }

  /** The client for commands, once it is connected. It holds back no command to send after an outage. */
  async ready(): Promise<CommandClient> {
    const client = (this.commandClient ??= this.createForCommands());
    if (client.status === 'ready') return client;
    // Shared, and made anew after each limit, so that a long outage collects no waiters.
    return (this.connecting ??= new Promise<CommandClient>((resolve, reject) => {
      const settle = (): void => {
        clearTimeout(timer);
        client.off('ready', settle);
        this.connecting = this.stopWaiting = undefined;
        if (client.status === 'ready') resolve(client);
        else reject(new TaskStoreError('UNAVAILABLE', 'Redis is unreachable', { cause: this.lastError }));
      };
      const timer = setTimeout(settle, this.timeout * 0.9).unref();
      client.on('ready', settle);
      this.stopWaiting = settle;
    }));
  }

  close(): void {
    this.closed = true;
    this.stopWaiting?.();
    for (const client of this.all) this.release(client);
  }

  private createForCommands(): CommandClient {
    const client = this.create({
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      commandTimeout: this.timeout,
      // Drops a connection that has gone silent, and the commands that pile up on it.
      socketTimeout: this.timeout,
    });
    for (const [name, script] of Object.entries(SCRIPTS)) client.defineCommand(name, script);
    if (!this.connector.isCluster) batchWrites(client as Redis);
    return client as CommandClient;
  }
}
