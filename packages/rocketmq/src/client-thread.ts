import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { checkPeer, TimeboxConfigError } from '../../core/src/index.js';
import { subscription } from './envelope.js';
import type { Settings } from './options.js';
import { sharedController } from './waiting.js';

export interface Received {
  readonly receipt: number;
  readonly body: string;
  /** The proxy's clock when it answered. Older proxies do not tell. */
  readonly brokerTime: number | undefined;
}

/** What `assets/client-thread.mjs` does. */
interface Operations {
  startProducer(): undefined;
  startConsumer(): undefined;
  send(tag: string, body: string, time: number): undefined;
  receive(count: number, invisibleFor: number): Received[];
  hide(receipt: number, invisibleFor: number): undefined;
  release(receipt: number, acknowledge: boolean): undefined;
  shutDown(): undefined;
}

interface Reply {
  readonly id: number;
  readonly value?: unknown;
  readonly failure?: { readonly message: string; readonly refused: boolean };
}

interface Request {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

const CLIENT = 'rocketmq-client-nodejs';
/** The least that the proxy takes. A poll asks one broker, so a longer one would neglect the others. */
const POLL_FOR = 5000;
const LEAST_REQUEST_TIMEOUT = 1000;

/** The broker answered no, so the connection itself is sound. */
export class Refusal extends Error {}

export function findClient(place: string): string {
  checkPeer(place, CLIENT, '1.0.8');
  try {
    return createRequire(import.meta.url).resolve(CLIENT);
  } catch {
    throw new TimeboxConfigError(`${place} needs the package ${CLIENT}: npm install ${CLIENT}`);
  }
}

/**
 * The RocketMQ client, in a thread of its own. The client cannot call off a poll or a start, skips its clean-up
 * when the broker is away, reconnects after its shutdown, and takes the error listener off a stream that can still
 * fail. A thread contains those errors, and its end takes every timer and socket with it.
 */
export class ClientThread {
  private readonly worker: Worker;
  /** The outbox and the inbox bound it. */
  private readonly requests = new Map<number, Request>();
  private readonly ending = sharedController();
  private lastId = 0;
  /** Aborts, with the cause, when the thread is of no more use. */
  readonly ended: AbortSignal = this.ending.signal;

  constructor(clientPath: string, settings: Settings, endpoint: string, timeout: number) {
    const { topic, consumerGroup, credentials, tls = false, namespace = '' } = settings;
    const client = {
      endpoints: endpoint,
      namespace,
      sslEnabled: tls,
      sessionCredentials: credentials,
      requestTimeout: Math.max(Math.ceil(timeout), LEAST_REQUEST_TIMEOUT),
    };
    const filter = subscription(consumerGroup);
    this.worker = new Worker(new URL('../assets/client-thread.mjs', import.meta.url), {
      workerData: { clientPath, client, topic, consumerGroup, filter, pollFor: POLL_FOR },
      // The application's loaders and agents have no business there.
      execArgv: [],
    });
    this.worker.on('message', (reply: Reply) => this.answer(reply));
    this.worker.on('error', (error) => void this.end(error));
    this.worker.on('exit', () => void this.end(new Error("The client's thread ended")));
  }

  call<Name extends keyof Operations>(
    name: Name,
    ...args: Parameters<Operations[Name]>
  ): Promise<ReturnType<Operations[Name]>> {
    return new Promise((resolve, reject) => {
      this.ended.throwIfAborted();
      this.requests.set(++this.lastId, { resolve, reject });
      this.worker.postMessage({ id: this.lastId, name, args });
    });
  }

  /** Rejects what is under way with `cause`. */
  async end(cause: unknown): Promise<void> {
    this.ending.abort(cause);
    for (const request of this.requests.values()) request.reject(cause);
    this.requests.clear();
    await this.worker.terminate();
  }

  private answer({ id, value, failure }: Reply): void {
    const request = this.requests.get(id);
    this.requests.delete(id);
    if (!failure) return request?.resolve(value);
    // With the request's id in it, no failure would count as a repeat in the log.
    const message = failure.message.replace(/request-id=[^,]*, /, '');
    request?.reject(failure.refused ? new Refusal(message) : new Error(message));
  }
}
