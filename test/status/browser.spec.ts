import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Bulkhead, CircuitBreaker, sleep, Timeout } from 'nestjs-timebox';
import { TimeboxBindModule } from 'nestjs-timebox/bind';
import { TimeboxStatusModule } from 'nestjs-timebox/status';
import pg from 'pg';
import type { Browser, Page } from 'playwright-core';
import { closeApps, PLATFORMS, startApp, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { launchBrowser } from './launch-browser.js';
import { MARKUP, startStatus } from './status-app.js';

describeWith('chromium')('the status page in a browser', () => {
  let browser: Browser;
  let page: Page;
  let complaints: string[];

  beforeAll(async () => {
    browser = await launchBrowser();
  });
  beforeEach(async () => {
    page = await browser.newPage();
    complaints = [];
    page.on('pageerror', (error) => complaints.push(error.message));
    page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
  });
  afterEach(async () => {
    await page.close();
    await closeApps();
  });
  afterAll(() => (browser as Browser | undefined)?.close());

  const says = (text: string) => page.getByRole('status').getByText(text).waitFor();
  const cells = (name: string) =>
    page.locator('#operations tr', { hasText: name }).locator('td').allTextContents();

  it('shows hedges, shared runs, stale results and injected faults', async () => {
    const key = () => 'all';
    const policies = { hedge: { delay: 1 }, coalesce: { key }, staleOnError: { key, maxAge: '1h' } };
    const { url, timebox } = await startApp({
      imports: [TimeboxStatusModule.forRoot({ public: true })],
      timebox: { faults: true, policies: { [MARKUP]: policies } },
    });
    const client = timebox.wrap({ find: async () => sleep(50) }, { policy: MARKUP, name: 'Search' });
    await Promise.all([client.find(), client.find()]);
    timebox.injectFault(MARKUP, { error: new Error('injected') });
    await client.find();
    await page.goto(`${url}/status`);
    await says('Updated');
    expect(await page.locator('#states li').allTextContents()).toEqual([
      `${MARKUP}injected fault, 1 met iterror for 100%, 5 min left`,
      expect.stringMatching(/^Search.findhedge, [01] of 1 wonafter 1(\.0)? ms$/),
      'Search.findcoalesce, 1 joined0 running',
      'Search.findstale on error, 1 answered1 kept',
    ]);
    expect([await page.locator('img').count(), complaints]).toEqual([0, []]);
  });

  it('shows which clients are bound, and the cure for those that are not', async () => {
    const { url } = await startApp({
      imports: [TimeboxStatusModule.forRoot({ public: true }), TimeboxBindModule.forRoot()],
      providers: [
        { provide: 'POOL', useFactory: () => new pg.Pool({ password: 'hunter2' }) },
        { provide: MARKUP, useFactory: () => new pg.Client({ password: 'hunter2' }) },
      ],
    });
    await page.goto(`${url}/status`);
    await says('Updated');
    const [first, ...others] = await page.locator('#clients li').allTextContents();
    expect(first).toContain(`pg client${MARKUP}not boundOnly a pool can be bound`);
    expect(others).toEqual(['HTTP requestsbound', 'pg poolPOOLbound']);
    expect(await (await fetch(`${url}/status?part=data`)).text()).not.toContain('hunter2');
    expect([await page.locator('img').count(), complaints]).toEqual([0, []]);
  });

  it('shows advice until it is taken, an adaptive limit and shedding', async () => {
    @Injectable()
    class Stock {
      @CircuitBreaker()
      @Bulkhead({ adaptive: { initial: 7 } })
      async level() {}
    }
    Object.defineProperty(Stock, 'name', { value: MARKUP });
    const { url, timebox } = await startApp({
      imports: [TimeboxStatusModule.forRoot({ public: true })],
      providers: [Stock],
      timebox: { shedding: true },
    });
    await page.goto(`${url}/status`);
    await says('Updated');
    expect(await page.locator('#advice li').allTextContents()).toEqual([
      `${MARKUP}.levelbreaker-without-timeout${timebox.advise()[0].message}`,
    ]);
    expect((await page.locator('#states li').allTextContents()).slice(1)).toEqual([
      `${MARKUP}.leveladaptive bulkhead, 0 refused0 of 7 slots`,
      'requestsbulkhead, 0 refused0 running',
    ]);
    timebox.configure({ '*.level': { timeout: '1s' } });
    await page.locator('#advice-note').getByText('None so far.').waitFor();
    expect([await page.locator('img, #advice li').count(), complaints]).toEqual([0, []]);
  });

  describe.each(PLATFORMS)('on %s, under a global prefix', (platform) => {
    it('updates, and shows names as text', async () => {
      const { url, orders, timebox } = await startStatus({ public: true }, { platform });
      await page.goto(`${url}/api/status`);
      await says('Updated');
      expect((await cells('Orders.charge'))[9]).toBe('0');

      await orders.checkout('a');
      await orders.checkout('a');
      timebox.breaker(MARKUP).open();
      await until(async () => (await cells('Orders.charge'))[9] === '2');
      await page.locator('#states li', { hasText: MARKUP }).getByText('open', { exact: true }).waitFor();
      await page.locator('#trees').getByRole('rowheader', { name: 'Orders.charge, level 2' }).waitFor();
      await until(async () => /p95\d/.test((await page.locator('#latency').textContent()) ?? ''));

      await page.getByRole('button', { name: 'Orders.charge' }).click();
      expect(await page.locator('#settings').textContent()).toContain(`name ${MARKUP}`);
      expect(await page.locator('.chips').getByText(`policy ${MARKUP}`).count()).toBe(1);
      expect(await page.locator('img').count()).toBe(0);
      expect(complaints).toEqual([]);
    });

    it('gets 403 for all that it loads once the guard rejects, and says so', async () => {
      let allowed = true;
      const { url } = await startStatus({ guards: [{ canActivate: () => allowed }] }, { platform });
      const loaded = new Set<string>();
      page.on('request', (sent) => loaded.add(sent.url()));
      await page.goto(`${url}/api/status/`);
      await says('Updated');
      allowed = false;
      await says('Access refused (403)');

      const parts = [...loaded].map((each) => new URL(each).searchParams.get('part'));
      expect(parts).toEqual(expect.arrayContaining([null, 'data', 'style', 'uplot', 'main']));
      for (const each of loaded) {
        expect(each.startsWith(`${url}/api/status/`)).toBe(true);
        expect((await fetch(each)).status).toBe(403);
      }
      allowed = true;
      await says('Updated');
    });
  });

  it("works behind a proxy that renames it, hands on a guard's query, and tells of a lost connection", async () => {
    const canActivate = (context: any) => context.switchToHttp().getRequest().query.token === `a"'&b`;
    const { url } = await startStatus({ guards: [{ canActivate }] });
    const proxy = createServer((incoming, outgoing) => {
      if (!incoming.url?.startsWith('/ops/shop?')) return void outgoing.writeHead(404).end();
      request(url + incoming.url.replace('/ops/shop', '/api/status'), (answer) => {
        answer.pipe(outgoing.writeHead(answer.statusCode ?? 502, answer.headers));
      })
        .on('error', () => outgoing.destroy())
        .end();
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    try {
      await page.goto(`http://127.0.0.1:${(proxy.address() as AddressInfo).port}/ops/shop?token=a%22%27%26b`);
      await says('Updated');
      expect(complaints).toEqual([]);
    } finally {
      proxy.close().closeAllConnections();
    }
    await says('Connection lost');
    expect(await page.locator('#verdict').textContent()).toMatch(/^Health unknown/);
  });

  it('finds the troubled one of 2,000 operations, filters them, and fits a phone', async () => {
    class Many {}
    for (let index = 0; index < 2000; index++) {
      const value = async () => Promise.reject(new Error('down'));
      const descriptor = { value, writable: true, configurable: true };
      Object.defineProperty(Many.prototype, `m${index}`, descriptor);
      const decorated = (Timeout('1s') as any)(Many.prototype, `m${index}`, descriptor);
      Object.defineProperty(Many.prototype, `m${index}`, decorated ?? descriptor);
    }
    const { url, app } = await startStatus({ public: true }, { providers: [Many] });
    await page.setViewportSize({ width: 360, height: 700 });
    await page.goto(`${url}/api/status`);
    await page.getByText('The first 25 of 2,002').waitFor();
    await expect(app.get<any>(Many).m1777()).rejects.toThrow('down');
    await page.locator('#operations tr:first-child', { hasText: 'Many.m1777' }).getByText('100%').waitFor();
    await page.getByLabel('Filter by name').fill('M1999');
    expect(await page.locator('#operations button').allTextContents()).toEqual(['Many.m1999']);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
  });
});
