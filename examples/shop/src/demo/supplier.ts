import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

export type Mood = 'healthy' | 'slow' | 'failing';

const SLOW_MS = 10_000;

const CATALOGUE = new Map([
  ['/price?sku=teapot', { cents: 2450 }],
  ['/stock?sku=teapot', { units: 12 }],
]);

/** What it does for an order, by the request's method and path up to the order's id. */
const DEEDS = new Map([
  ['PUT /reservations/', 'reserves the goods'],
  ['DELETE /reservations/', 'releases the reservation'],
  ['PUT /payments/', 'takes the payment'],
]);

/** The shop's unreliable upstream: a plain HTTP server that prints what it sees. */
export class Supplier {
  private readonly server = createServer((request, response) => {
    this.handle(request, response);
  });
  private readonly unanswered = new Set<ServerResponse>();
  private moods: readonly Mood[] = ['healthy'];
  private turn = 0;

  /** Listens on a free port, and returns its URL. */
  async listen(host: string): Promise<string> {
    await once(this.server.listen(0, host), 'listening');
    return `http://${host}:${String((this.server.address() as AddressInfo).port)}`;
  }

  /** Meets the coming requests in these moods, one each, and then starts over. */
  takeTurns(moods: readonly Mood[]): void {
    this.moods = moods;
    this.turn = 0;
  }

  /** Resolves once it has had a request for each of its moods. */
  async allTurnsTaken(signal: AbortSignal): Promise<void> {
    while (this.turn < this.moods.length) await once(this.server, 'request', { signal });
  }

  /** Resolves once every slow request has been answered or given up by the shop. */
  async idle(): Promise<void> {
    await Promise.all([...this.unanswered].map((response) => once(response, 'close')));
  }

  async close(): Promise<void> {
    this.server.close();
    this.server.closeAllConnections();
    await once(this.server, 'close');
  }

  private handle(request: IncomingMessage, response: ServerResponse): void {
    const mood = this.moods[this.turn++ % this.moods.length];
    if (mood === 'failing') {
      say('failing, answers 503');
      response.writeHead(503).end();
    } else if (mood === 'slow') {
      this.answerSlowly(request, response);
    } else {
      answer(request, response);
    }
  }

  private answerSlowly(request: IncomingMessage, response: ServerResponse): void {
    say(`slow, needs ${String(SLOW_MS / 1000)} s`);
    const start = performance.now();
    const timer = setTimeout(answer, SLOW_MS, request, response);
    this.unanswered.add(response);
    response.once('close', () => {
      clearTimeout(timer);
      this.unanswered.delete(response);
      if (!response.writableEnded) {
        say(`the shop closed the connection after ${(performance.now() - start).toFixed(0)} ms`);
      }
    });
  }
}

function answer({ method = 'GET', url: path = '/' }: IncomingMessage, response: ServerResponse): void {
  const order = /\d*$/.exec(path)?.[0] ?? '';
  const deed = DEEDS.get(`${method} ${path.slice(0, -order.length)}`);
  if (deed) {
    say(`healthy, ${deed} for order ${order}`);
    response.writeHead(204).end();
    return;
  }
  const entry = CATALOGUE.get(path);
  const status = entry ? 200 : 404;
  say(`healthy, answers ${String(status)}`);
  response.writeHead(status, { 'content-type': 'application/json' });
  response.end(JSON.stringify(entry ?? {}));
}

function say(text: string): void {
  console.log(`   supplier: ${text}`);
}
