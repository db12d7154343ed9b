import { Observable, Subject, type ObservableNotification } from 'rxjs';

/** The first argument of a `@GrpcStreamMethod`. */
type Messages = Observable<unknown> & { drainBuffer?(): void };

/**
 * Nest keeps a client's messages only until the handler has been called. One that a policy queues would miss them,
 * and answer OK. This takes the keeping over until the handler has subscribed, or the request is over.
 */
export class KeptMessages {
  private kept: ObservableNotification<unknown>[] | undefined = [];
  private readonly live = new Subject<unknown>();
  private isWanted = false;

  /** Puts its own stream in place of Nest's, if the arguments have one. */
  static within(args: unknown[]): KeptMessages | undefined {
    const messages = args[0] as Messages | undefined;
    if (typeof messages?.drainBuffer !== 'function') return undefined;
    const keeper = new KeptMessages();
    messages.subscribe({
      next: (value) => keeper.take({ kind: 'N', value }),
      error: (error: unknown) => keeper.take({ kind: 'E', error }),
      complete: () => keeper.take({ kind: 'C' }),
    });
    messages.drainBuffer();
    args[0] = new Observable((subscriber) => {
      // A moment later, as Nest does, so that a second subscriber misses nothing either.
      if (!keeper.isWanted) setImmediate(() => keeper.flush());
      keeper.isWanted = true;
      return keeper.live.subscribe(subscriber);
    });
    return keeper;
  }

  release(): void {
    if (!this.isWanted) this.flush();
  }

  private flush(): void {
    const { kept = [] } = this;
    this.kept = undefined;
    for (const notification of kept) this.take(notification);
  }

  private take(notification: ObservableNotification<unknown>): void {
    if (this.kept) this.kept.push(notification);
    else if (notification.kind === 'N') this.live.next(notification.value);
    else if (notification.kind === 'E') this.live.error(notification.error);
    else this.live.complete();
  }
}
