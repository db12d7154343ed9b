import { hostname } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, jest } from '@jest/globals';
import type { Browser, Page } from 'playwright-core';
import { closeApps } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startShop } from './incident-app.js';
import { launchBrowser } from './launch-browser.js';
import { MARKUP } from './status-app.js';

const SCREENS = [
  { name: 'desktop', width: 1280, height: 720 },
  { name: 'phone', width: 375, height: 600 },
];

describeWith('chromium')("the status page's banner", () => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await launchBrowser();
  });
  afterAll(() => (browser as Browser | undefined)?.close());

  describe.each(SCREENS)('on a $name', ({ name, width, height }) => {
    let page: Page;
    let complaints: string[];

    beforeEach(async () => {
      page = await browser.newPage({ viewport: { width, height } });
      complaints = [];
      page.on('pageerror', (error) => complaints.push(error.message));
      page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()));
    });
    afterEach(async () => {
      await page.close();
      jest.restoreAllMocks();
      await closeApps();
    });

    const says = (text: string) => page.locator('#verdict').getByText(text).waitFor();
    const texts = (selector: string) => page.locator(selector).allTextContents();
    const problems = async () =>
      (await texts('#problems li')).map((it) => it.replace(/ since [\d:/, ]+$/, ''));

    /** Set STATUS_PICTURES to a folder to look at the page. */
    async function expectBannerOnFirstScreen(scene: string) {
      const folder = process.env.STATUS_PICTURES;
      if (folder)
        await page.screenshot({ path: join(folder, `status-${scene}-${name}.png`), fullPage: true });
      const box = (await page.locator('#banner').boundingBox())!;
      expect(box.y + box.height).toBeLessThanOrEqual(height);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
      expect(complaints).toEqual([]);
    }

    it('says that all is well in spite of 404s, and names the instance', async () => {
      const shop = await startShop();
      expect([await shop.get('/price/1'), await shop.get('/missing')]).toEqual([[200], [404]]);
      await page.goto(`${shop.url}/status`);
      await says('All is well');
      expect(await texts('#whereabouts')).toEqual([`On ${hostname()}, process ${process.pid}`]);
      expect((await texts('#figures dd')).slice(0, 2)).toEqual(['0%', '0%']);
      expect(await problems()).toEqual([]);
      await expectBannerOnFirstScreen('calm');
      await page.getByRole('button', { name: 'Pause' }).click();
      await says('Paused');
    });

    it('is opened while an undecorated route answers 504, names route and method, and recovers', async () => {
      const shop = await startShop({ requestTimeout: '1s' });
      shop.supplier.isDown = true;
      expect(await shop.get('/stock/1')).toEqual([504]);
      await page.goto(`${shop.url}/status`);
      await says('Requests are failing');
      expect((await texts('#figures dd'))[0]).toBe('100%');
      expect(await problems()).toEqual([
        'Route GET /stock/:sku: 100% failed',
        "Method Supplier.stock: 100% cut off by a caller's timeout",
      ]);
      expect((await texts('#whereabouts'))[0]).toMatch(/^Since /);
      expect((await texts('#routes td')).slice(4)).toEqual(['0', '0', '0', '20', '0', '0']);
      expect((await texts('#operations button'))[0]).toBe('Supplier.stock');
      await expectBannerOnFirstScreen('timeouts');

      shop.supplier.isDown = false;
      await shop.skip(11_000);
      await shop.get('/stock/1');
      await says('All is well');
      expect((await texts('#banner-note'))[0]).toContain('The last trouble was from');
    });

    it('tells of an open breaker behind a fallback that answers all', async () => {
      const shop = await startShop();
      shop.supplier.isDown = true;
      expect(await shop.get('/price/1')).toEqual([200]);
      await page.goto(`${shop.url}/status`);
      await says('Requests are degraded');
      expect(await texts('#figures dd')).toEqual(['0%', '100%', expect.any(String), '1', '0%', '0%']);
      expect(await problems()).toEqual([
        'Route GET /price/:sku: 100% degraded',
        'Breaker supplier is open',
        'Method Supplier.price: 100% degraded',
      ]);
      expect((await texts('#whereabouts'))[0]).toContain(hostname());
      expect(await page.getByRole('status').getAttribute('class')).not.toContain('good');
      await expectBannerOnFirstScreen('breaker');
    });

    it('shows a long name with markup as text', async () => {
      const shop = await startShop({ faults: true });
      const long = MARKUP + 'x'.repeat(80);
      await shop.timebox
        .run({ name: long, timeout: '1m' }, () => Promise.reject(new Error('down')))
        .catch(() => 0);
      shop.timebox.injectFault('Supplier.stock', { error: new Error('injected') });
      await page.goto(`${shop.url}/status`);
      await says('A fault is injected');
      expect(await problems()).toEqual([
        'A fault is injected into Supplier.stock',
        `Method Timebox.${long}: 100% failed`,
      ]);
      expect(await page.locator('img').count()).toBe(0);
      await expectBannerOnFirstScreen('fault');
    });
  });
});
