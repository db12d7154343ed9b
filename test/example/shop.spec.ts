import { spawnSync } from 'node:child_process';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { binaryPath, describeWith } from '../support/binaries.js';
import { freePort } from '../support/free-port.js';
import { type Shop, type ShopProcess, spawnShop, startShop } from './start-shop.js';

const HEALTHY = 'healthy, answers 200';
const FAILING = 'failing, answers 503';
const SLOW = 'slow, needs 10 s';
const CLOSED = expect.stringMatching(/^the shop closed the connection after \d+ ms$/);
const CLEAN_EXIT = { code: 0, signal: null };

let shop: Shop;
let scrape: string;
let other: ShopProcess | undefined;

beforeAll(async () => {
  shop = await startShop();
  scrape = await (await fetch(`${shop.url}/metrics`)).text();
});
afterEach(() => other?.stop('SIGKILL'));
afterAll(() => (shop as Shop | undefined)?.stop());

/** What the supplier saw and what the shop answered, in the tour's step of this title. */
function step(title: string) {
  const pattern = new RegExp(`^\\d\\. ${title}:([^]*?)^ +shop: (\\d+) (.*)$`, 'm');
  const match = pattern.exec(shop.output());
  if (!match) throw new Error(`The tour has no step "${title}":\n${shop.output()}`);
  const [, during, status, body] = match;
  return {
    supplier: [...during.matchAll(/^ +supplier: (.*)$/gm)].map(([, text]) => text),
    status: Number(status),
    body: JSON.parse(body) as unknown,
  };
}

function price(source: string) {
  return { sku: 'teapot', cents: 2450, source };
}

/** The value of the one series of this name that has all these labels. */
function metric(name: string, ...labels: string[]) {
  const series = scrape
    .split('\n')
    .filter((line) => line.startsWith(`${name}{`) && labels.every((label) => line.includes(label)));
  expect(series).toHaveLength(1);
  return Number(series[0].split(' ').at(-1));
}

describe("the shop's tour", () => {
  it('retries a failing supplier until it answers', () => {
    expect(step('Retry')).toEqual({
      supplier: [FAILING, FAILING, HEALTHY],
      status: 200,
      body: price('supplier'),
    });
  });

  it('closes the connection of an attempt that timed out, and tries again', () => {
    const { supplier, ...answer } = step('Timeout');
    // The old connection's end and the new one's request may reach the supplier in either order.
    expect(supplier.sort()).toEqual([HEALTHY, SLOW, CLOSED]);
    expect(answer).toEqual({ status: 200, body: price('supplier') });
  });

  it('falls back to the cached price after the last attempt', () => {
    expect(step('Fallback')).toEqual({
      supplier: [FAILING, FAILING, FAILING],
      status: 200,
      body: price('cache'),
    });
  });

  it('answers 504 at the global limit, and closes the connection to the supplier', () => {
    expect(step('Request timeout')).toMatchObject({
      supplier: [SLOW, CLOSED],
      status: 504,
      body: { statusCode: 504, code: 'TIMEOUT' },
    });
  });

  it('opens the circuit, leaves the supplier alone, and closes it after a probe', () => {
    expect(step('Circuit opens')).toEqual({ supplier: [FAILING], status: 200, body: price('cache') });
    expect(step('Circuit open')).toEqual({ supplier: [], status: 200, body: price('cache') });
    expect(step('Recovery')).toEqual({ supplier: [HEALTHY], status: 200, body: price('supplier') });
    expect(shop.output().match(/(?<=^ +circuit: ).*$/gm)).toEqual(['open', 'half-open', 'closed']);
  });

  it("releases an order's reservation after its payment has timed out, and answers 504", () => {
    const { supplier, ...answer } = step('Clean-up');
    expect(supplier.slice(0, 2)).toEqual(['healthy, reserves the goods for order 1', SLOW]);
    // The payment's end and the release may reach the supplier in either order.
    expect(supplier.slice(2).sort()).toEqual(['healthy, releases the reservation for order 1', CLOSED]);
    expect(answer).toMatchObject({ status: 504, body: { code: 'TIMEOUT' } });
  });

  it('shows in the metrics', () => {
    const method = ['class="PricingService"', 'method="price"'];
    expect(metric('timebox_calls_total', ...method, 'outcome="success"')).toBe(4);
    expect(metric('timebox_calls_total', ...method, 'outcome="fallback"')).toBe(3);
    expect(metric('timebox_retries_total', ...method)).toBe(6);
    expect(metric('timebox_timeouts_total', ...method)).toBe(1);
    expect(metric('timebox_calls_in_flight', ...method)).toBe(0);
    expect(metric('timebox_requests_total', 'route="/products/:sku/stock"', 'outcome="timeout"')).toBe(1);
  });

  it('ends with URLs that work', async () => {
    const urls = shop.output().match(/(?<=^ +)http:\S+$/gm) ?? [];
    expect(urls).toHaveLength(5);
    for (const url of urls) {
      const response = await fetch(url);
      await response.text();
      expect([url, response.status]).toEqual([url, 200]);
    }
  });

  it('notes a quote through its aspect', async () => {
    const result = await (await fetch(`${shop.url}/products/teapot/quote`)).json();
    const [latest] = (await (await fetch(`${shop.url}/audit`)).json()) as unknown[];
    expect(latest).toEqual({ action: 'quote', args: ['teapot'], result });
  });

  it("shows a quote's call tree on the status page", async () => {
    await (await fetch(`${shop.url}/products/teapot/quote`)).text();
    const { slowCalls } = (await (await fetch(`${shop.url}/status?part=data`)).json()) as any;
    expect(slowCalls[0].tree).toMatchObject({
      operation: 'QuoteService.quote',
      children: [{ operation: 'PricingService.price' }, { operation: 'QuoteService.postage' }],
    });
  });
});

describeWith('promtool')("a scrape of the shop's metrics", () => {
  it('is accepted by promtool', () => {
    const { status, stdout, stderr } = spawnSync(binaryPath('promtool'), ['check', 'metrics'], {
      input: scrape,
      encoding: 'utf8',
    });
    // An empty scrape would be accepted too.
    expect(scrape).toContain('timebox_call_duration_seconds_bucket');
    expect({ status, complaints: stdout + stderr }).toEqual({ status: 0, complaints: '' });
  });
});

describe("the shop's PORT", () => {
  it('sets where it listens', async () => {
    const port = String(await freePort());
    other = spawnShop({ PORT: port });
    const [, url] = await other.waitFor(/The shop is at (\S+),/);
    expect(url).toBe(`http://127.0.0.1:${port}`);
  });

  it.each(['80a', '65536'])('is refused when it is %j', async (port) => {
    other = spawnShop({ PORT: port });
    expect(await other.exited).toEqual({ code: 1, signal: null });
    expect(other.output()).toBe(`PORT must be a whole number from 0 to 65535, not "${port}".\n`);
  });

  it('gets advice and no stack trace when it is taken', async () => {
    const { port } = new URL(shop.url);
    other = spawnShop({ PORT: port });
    expect(await other.exited).toEqual({ code: 1, signal: null });
    expect(other.output()).toContain(`Port ${port} is already in use. Set PORT to another one`);
    expect(other.output()).not.toMatch(/^ +at /m);
  });
});

describe('stopping the shop', () => {
  it('is clean on SIGINT while a request waits for the supplier', async () => {
    other = spawnShop();
    await other.waitFor(/supplier: slow/);
    expect(await other.stop('SIGINT')).toEqual(CLEAN_EXIT);
    expect(other.output()).toContain('Stopped.');
    expect(other.output()).not.toMatch(/ERROR|Press Ctrl-C/);
  });

  it('is clean on SIGINT after the tour', async () => {
    expect(await shop.stop('SIGINT')).toEqual(CLEAN_EXIT);
    expect(shop.output()).toMatch(/Stopped\.\n$/);
  });
});
