import type { TaskAlarms } from '../../tasks/src/index.js';
import type { AlarmDelivery, Alarms, AlarmsContext, AlarmsFactory } from '../../tasks/src/internal.js';
import { findClient } from './client-thread.js';
import { Dispatcher } from './dispatcher.js';
import { encode, groupTag } from './envelope.js';
import { Inbox } from './inbox.js';
import { Lane } from './lane.js';
import { Link } from './link.js';
import { parseOptions, type RocketMqAlarmsOptions, type Settings } from './options.js';
import { Outbox } from './outbox.js';
import { atMost, sharedController } from './waiting.js';

const PLACE = 'rocketMqAlarms()';
/** With the link's own close, within the second that a store allows. */
const FLUSH_FOR = 500;

/**
 * Wakes task handlers with the delayed messages of Apache RocketMQ 5. Give it to `redisTaskStore` as `alarms`.
 * Needs `rocketmq-client-nodejs`.
 */
export function rocketMqAlarms(options: RocketMqAlarmsOptions): TaskAlarms {
  const settings = parseOptions(options, PLACE);
  const clientPath = findClient(PLACE);
  const factory: AlarmsFactory = {
    isTaskAlarms: true,
    open: (context) => new RocketMqAlarms(clientPath, settings, context),
  };
  return factory;
}

class RocketMqAlarms implements Alarms {
  /** The broker's second, and time to be passed on to an instance with the handler. */
  readonly tolerance: number = 5000;
  private readonly closing = sharedController();
  private readonly store: string;
  private readonly group: string;
  private readonly link: Link;
  private readonly outbox: Outbox;
  private readonly dispatcher: Dispatcher;
  private readonly inbox: Inbox;

  constructor(clientPath: string, settings: Settings, context: AlarmsContext) {
    this.store = context.namespace;
    this.group = settings.consumerGroup;
    this.link = new Link(clientPath, settings, context);
    this.outbox = new Outbox(this.link);
    this.dispatcher = new Dispatcher(this.store, this.group, this.closing.signal);
    this.inbox = new Inbox(this.link, this.dispatcher, groupTag(this.group));
  }

  schedule(kind: string, _key: string, message: string, delay: number): Promise<void> {
    const { store, group } = this;
    this.outbox.add(encode({ store, group, kind, message, strays: 0, waits: 0 }), delay);
    return Promise.resolve();
  }

  consume(kind: string, concurrency: number, deliver: AlarmDelivery, stop: AbortSignal): void {
    if (stop.aborted || this.closing.signal.aborted) return;
    const lane = new Lane(concurrency, deliver);
    stop.addEventListener('abort', () => lane.stop(), { signal: this.closing.signal });
    this.dispatcher.add(kind, lane);
    this.inbox.start();
  }

  async close(): Promise<void> {
    this.closing.abort();
    this.dispatcher.stop();
    await atMost(FLUSH_FOR, Promise.all([this.outbox.sent(), this.inbox.settled()]));
    await this.link.close();
  }
}
