import { now, type BreakerChange, type SharedBreaker, type StoreReporter } from '../../../core/src/index.js';
import type { Channel } from './channel.js';
import { encodeMessage, isKey, isTime, parseJson, type Change, type Opening, type Order } from './format.js';
import type { Replies } from './scripts.js';

/** An order outlives the last instance that has its breaker by this many ms. */
const ORDER_LIFETIME = 24 * 60 * 60 * 1000;

/** A change made here, before it has a time on Redis's clock. */
interface Draft {
  readonly change: BreakerChange;
  readonly madeAt: number;
  /** The time of the latest change known then. It must come out later, however the clocks were matched. */
  readonly after: number;
}

/**
 * One instance's copy of a breaker's record. Changes merge in any order and any number of times: the latest order
 * stands, and of a key's openings after it, the one that ends last. So an instance's own messages change nothing,
 * and after an outage it can offer all that it knows, whatever Redis has kept.
 */
export class Replica {
  /** Set once the record has been read on it. */
  private channel: Channel | undefined;
  private order: Order | undefined;
  private readonly openings = new Map<string | null, Opening>();
  /** The latest for each key; under `undefined`, an order. */
  private readonly drafts = new Map<string | null | undefined, Draft>();
  /** Messages that came before the first reading on a channel. */
  private readonly early: Change[] = [];
  private latest = 0;
  /** Redis's clock minus ours. */
  private offset: number | undefined;
  /** The channel that the breaker was last given to. An answer on any other is out of date. */
  private wanted: Channel | undefined;

  constructor(
    private readonly breaker: SharedBreaker,
    private readonly keys: readonly string[],
    private readonly timeout: number,
    private readonly reporter: StoreReporter,
  ) {}

  get name(): string {
    return this.breaker.name;
  }

  /** Reads the record, and then offers what it lacks. */
  async synchronize(channel: Channel): Promise<void> {
    this.wanted = channel;
    const reply = await this.exchange(channel, [], true);
    if (!reply) return;
    this.channel = channel;
    const own = this.stampDrafts();
    const stored = this.read(reply);
    // Its own come again, since a stored reset closes even the circuits that opened here after it.
    for (const change of [...stored, ...this.early.splice(0), ...own]) this.receive(change);
    const storedEnds = new Map(stored.flatMap((it) => (it.type === 'open' ? [[it.key, it.until]] : [])));
    for (const [key, { until }] of this.openings) if (until <= Number(reply[0])) this.openings.delete(key);
    const lacking = [
      ...(this.order && this.order.at > Number(reply[3]) ? [this.order] : []),
      ...[...this.openings.values()].filter(({ key, until }) => until > (storedEnds.get(key) ?? 0)),
      ...own.filter(({ type }) => type === 'close'),
    ];
    void this.send(lacking);
  }

  detach(): void {
    this.channel = this.wanted = undefined;
  }

  publish(change: BreakerChange): void {
    const slot = 'key' in change ? (change.key ?? null) : undefined;
    if (slot === undefined) this.drafts.clear();
    this.drafts.delete(slot);
    this.drafts.set(slot, { change, madeAt: now(), after: this.latest });
    this.trim(this.drafts);
    if (this.channel) void this.send(this.stampDrafts());
  }

  receive(change: Change): void {
    const { offset } = this;
    // It has to wait for the reading, which matches the clocks, and may be newer than that reading.
    if (offset === undefined || !this.channel) {
      if (this.early.push(change) > this.breaker.settings.maxKeys + 2) this.early.shift();
      return;
    }
    if (!this.merge(change)) return;
    if (change.type === 'open') {
      const until = change.until - offset;
      if (until > now()) this.breaker.adopt({ type: 'open', key: change.key ?? undefined, until });
    } else if (change.type === 'close') this.breaker.adopt({ type: 'close', key: change.key ?? undefined });
    else this.breaker.adopt({ type: change.type });
  }

  /** Whether it is news. */
  private merge(change: Change): boolean {
    if (change.at <= (this.order?.at ?? 0)) return false;
    this.latest = Math.max(this.latest, change.at);
    if (change.type === 'open') {
      if (change.until <= (this.openings.get(change.key)?.until ?? 0)) return false;
      this.openings.delete(change.key);
      this.openings.set(change.key, change);
      this.trim(this.openings);
    } else if (change.type !== 'close') {
      this.order = change;
      this.openings.clear();
    }
    return true;
  }

  /** Puts the drafts on Redis's clock, and into this copy. */
  private stampDrafts(): Change[] {
    const offset = this.offset as number;
    const changes: Change[] = [];
    for (const { change, madeAt, after } of this.drafts.values()) {
      const at = Math.max(Math.round(madeAt + offset), after + 1, (changes.at(-1)?.at ?? 0) + 1);
      const key = 'key' in change ? (change.key ?? null) : null;
      if (change.type === 'open') {
        const until = Math.min(Math.floor(change.until + offset), Number.MAX_SAFE_INTEGER);
        changes.push({ type: 'open', at, key, until });
      } else changes.push(change.type === 'close' ? { type: 'close', at, key } : { type: change.type, at });
    }
    this.drafts.clear();
    return changes.filter((change) => this.merge(change));
  }

  private async send(changes: Change[]): Promise<void> {
    if (!this.channel || changes.length === 0) return;
    const reply = await this.exchange(this.channel, changes, false);
    // Of two orders given at once, the one that Redis kept stands, even if they have the same time.
    for (const order of reply ? this.read(reply) : []) {
      if (order.at === this.order?.at && order.type !== this.order.type) this.order = undefined;
      this.receive(order);
    }
  }

  private async exchange(
    channel: Channel,
    changes: Change[],
    readOpen: boolean,
  ): Promise<Replies['timeboxExchange'] | undefined> {
    const head = [
      ...this.keys,
      channel.name,
      this.breaker.settings.maxKeys,
      ORDER_LIFETIME,
      Number(readOpen),
    ];
    const rest = changes.flatMap((change) => [
      change.type,
      change.at,
      'key' in change ? JSON.stringify(change.key) : '',
      'until' in change ? change.until : 0,
      encodeMessage(this.name, change),
    ]);
    const sentAt = now();
    const reply = await channel.run('timeboxExchange', [...head, ...rest], this.timeout);
    if (!reply || channel !== this.wanted) return undefined;
    // Redis read its clock between sending and now. A slow answer bounds that loosely, and so moves nothing.
    const [least, most] = [Number(reply[0]) - now(), Number(reply[0]) - sentAt];
    this.offset = Math.min(Math.max(this.offset ?? (least + most) / 2, least), most);
    return reply;
  }

  private read([, dropped, order, orderedAt, open]: Replies['timeboxExchange']): Change[] {
    const at = Number(orderedAt);
    const changes: Change[] = order === '' ? [] : [{ type: order, at }];
    let junk = dropped > 0;
    for (let index = 0; index < open.length; index += 2) {
      const [key, until] = [parseJson(open[index]), Number(open[index + 1])];
      if (isKey(key) && isTime(until)) changes.push({ type: 'open', at: at + 1, key, until });
      else junk = true;
    }
    if (junk) this.reporter.ignored('a record that it cannot read');
    return changes;
  }

  /** Forgets the oldest circuits beyond `maxKeys` and the one that has no key. An order is never forgotten. */
  private trim(map: Map<string | null | undefined, unknown>): void {
    const most = this.breaker.settings.maxKeys + (map.has(undefined) ? 2 : 1);
    for (const key of map.keys()) {
      if (map.size <= most) return;
      if (key !== undefined) map.delete(key);
    }
  }
}
