import { setTimeout as delay } from 'node:timers/promises';
import type { Redis, RedisOptions } from 'ioredis';
import { TaskStoreError } from '../../../tasks/src/index.js';
import { isDemotion, type Connector, type RedisClient } from '../connection/connector.js';
import { batchWrites } from './batch-writes.js';
import { EvictionCheck } from './eviction-check.js';
import { SCRIPTS, type ScriptCommands } from './scripts.js';

export type CommandClient = RedisClient & ScriptCommands;

/** The ms of silence after which a shutdown takes Redis for gone, and the ms between its questions. */
const CLOSING_PATIENCE = 500;
const CLOSING_PING = 50;

/** A session's connections. Each is made when it is first needed. */
export class Clients {
  /** Called when the connection for commands ends. The others then lead to a server that may be the wrong one. */
  readonly onLoss = new Set<() => void>();
  readonly eviction = new EvictionCheck();
  private readonly all = new Set<RedisClient>();
  private commandClient: CommandClient | undefined;
  private connecting: Promise<CommandClient> | undefined;
  private stopWaiting: (() => void) | undefined;
  private lastError: unknown;
  private closed = false;

  constructor(
    private readonly connector: Connector,
    readonly timeout: number,
    private readonly report: (error: unknown) => void,
  ) {}

  create(options: RedisOptions): RedisClient {
    if (this.closed) throw new TaskStoreError('UNAVAILABLE', 'The task store is closed');
    const client = this.connector.createClient(options);
    client.on('error', (error: unknown) => this.report((this.lastError = error)));
    this.all.add(client);
    return client;
  }

  release(client: RedisClient): void {
    if (this.all.delete(client)) client.disconnect();
  }

  /** The client for commands, if it is connected now. It spares a start some promises. */
  get connected(): CommandClient | undefined {
    return this.commandClient?.status === 'ready' ? this.commandClient : undefined;
  }

  /** The client for commands, once it is connected. It holds back no command to send after an outage. */
  async ready(): Promise<CommandClient> {
    const client = (this.commandClient ??= this.createForCommands());
    return client.status === 'ready' ? client : this.nextConnection(client);
  }

  /** Sends a write. One that a replica has refused has done nothing, and is sent again on the next connection. */
  async write<T>(send: (client: CommandClient) => Promise<T>): Promise<T> {
    const client = this.connected ?? (await this.ready());
    try {
      return await send(client);
    } catch (error) {
      if (!isDemotion(error) || client.isCluster) throw error;
      return send(await this.nextConnection(client));
    }
  }

  /** Whether Redis answers soon. The answer follows those to all earlier commands. */
  async answers(): Promise<boolean> {
    const client = this.commandClient;
    if (!client) return true;
    if (this.closed || (client.status !== 'ready' && this.lastError)) return false;
    const pong = this.ready().then(() => client.ping());
    return Promise.race([pong.then(Boolean, () => false), delay(CLOSING_PATIENCE, false, { ref: false })]);
  }

  /** Resolves once Redis does not answer, or this is closed. */
  async unreachable(): Promise<void> {
    while (!this.closed && (await this.answers())) await delay(CLOSING_PING, 0, { ref: false });
  }

  close(): void {
    this.closed = true;
    this.eviction.stop();
    this.stopWaiting?.();
    for (const client of this.all) this.release(client);
  }

  /** Shared, and made anew after each limit, so that a long outage collects no waiters. */
  private nextConnection(client: CommandClient): Promise<CommandClient> {
    if (this.closed) return Promise.reject(new TaskStoreError('UNAVAILABLE', 'The task store is closed'));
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

  private createForCommands(): CommandClient {
    const client = this.create({
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
      // Callers have their own limit, and a timer for each command costs a twentieth of a start.
      commandTimeout: undefined,
      // Drops a connection that has gone silent, and the commands that pile up on it.
      socketTimeout: this.timeout,
    });
    client.on('close', () => this.onLoss.forEach((listener) => listener()));
    for (const [name, script] of Object.entries(SCRIPTS)) client.defineCommand(name, script);
    if (!client.isCluster) batchWrites(client as Redis);
    this.eviction.follow(client);
    return client as CommandClient;
  }
}
