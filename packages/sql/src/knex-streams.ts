import type { Readable, Writable } from 'node:stream';
import { onPipe } from './on-pipe.js';

/** How long a released connection waits for the reader of its stream, in ms. The reader may itself need a connection. */
const READER_WAIT = 100;

/** Knex marks each connection that it takes, from its own pool or from a driver's. */
export function isUsedByKnex(connection: object): boolean {
  return '__knexUid' in connection;
}

/**
 * Knex releases a stream's connection twice: when the query is over, and when the stream that it gave its caller closes.
 * A slow reader puts any amount of time between the two, and a stream that has failed may never close. A release does not
 * say whose it is, so the connection can go to another caller only once that stream has closed.
 */
export class KnexStreams {
  private readonly open = new Set<Writable>();
  private state: 'in use' | 'waiting' | 'over' = 'in use';
  private onAllClosed: (() => void) | undefined = undefined;

  /** Whether `wait` has called back. */
  get isOver(): boolean {
    return this.state === 'over';
  }

  /** `source` is the driver's stream, which Knex pipes to its own. */
  watch(source: Readable): void {
    onPipe(source, (destination) => {
      if (destination.closed) return;
      this.open.add(destination);
      destination.once('close', () => {
        this.open.delete(destination);
        if (this.open.size === 0) this.onAllClosed?.();
      });
    });
  }

  /** Calls back once, with whether Knex may still release the connection again. Later calls do nothing. */
  wait(callback: (mayReleaseAgain: boolean) => void): void {
    if (this.state !== 'in use') return;
    this.state = 'waiting';
    const finish = (): void => {
      clearTimeout(timer);
      this.onAllClosed = undefined;
      // One of the releases comes from a promise, which may settle just after the close.
      setImmediate(() => {
        this.state = 'over';
        callback(this.open.size > 0);
      });
    };
    const timer = setTimeout(finish, READER_WAIT);
    if (this.open.size === 0) finish();
    else this.onAllClosed = finish;
  }
}
