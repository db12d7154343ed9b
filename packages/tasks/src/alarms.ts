/** What carries a store's alarms, such as `rocketMqAlarms()`. It cannot be implemented outside this package. */
export interface TaskAlarms {
  readonly isTaskAlarms: true;
}

/** What a {@link TaskAlarms} is to the store that is given it. */
export interface AlarmsFactory extends TaskAlarms {
  /** Must not wait for a server. */
  open(context: AlarmsContext): Alarms;
}

export interface AlarmsContext {
  /** The store's key prefix. The alarms of stores with different ones must not mix. */
  readonly namespace: string;
  /** The ms that one request to a server may take. */
  readonly timeout: number;
  /** Logs an error. Repeats are held back. */
  readonly report: (error: unknown) => void;
}

/** Takes a message, and never rejects. It gives the ms after which to deliver it again, or undefined for never. */
export type AlarmDelivery = (message: string) => Promise<number | undefined>;

/**
 * Delayed messages that wake handlers. Times are lengths, since no two machines' clocks agree. A message may come
 * early, twice or never: the record decides what is due, and a sweep of the store's index finds what did not come.
 */
export interface Alarms {
  /** The ms by which a sound alarm may be late. The sweep leaves a task alone for that long. */
  readonly tolerance: number;
  /** Must neither reject nor hold up its caller while a server other than the store's is away. */
  schedule(kind: string, key: string, message: string, delay: number): Promise<void>;
  /** Settles once the message is stored, where `schedule` left that to go with the record's write. */
  storing?(key: string): Promise<unknown> | undefined;
  /** Only saves space. */
  unschedule?(kind: string, key: string): Promise<void>;
  /** Delivers up to `concurrency` of a kind's messages at a time, until `stop` aborts. All kinds come in one turn. */
  consume(kind: string, concurrency: number, deliver: AlarmDelivery, stop: AbortSignal): void;
  /** Ends within a second, whatever the server does, and leaves nothing that keeps the process alive. */
  close(): Promise<void>;
}
