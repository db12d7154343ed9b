import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { Monitor, sleep, Timeout, withTimeout } from 'nestjs-timebox';
import { closeApps, startApp } from '../support/app.js';
import { settle, useApplication } from '../support/kinds.js';

@Timeout('1h')
class Stock {
  async cached() {}
  async level() {
    await sleep('1m');
  }
}

class Prices {
  @Monitor() async quote() {
    await sleep('1m');
  }
}

class Orders {
  @Timeout('1h') async check() {
    await new Stock().cached();
    await new Stock().level();
  }
  @Timeout(10) async place() {
    await Promise.all([this.check(), new Prices().quote()]);
  }
}

describe('a TimeoutError', () => {
  const app = useApplication();

  it('names the innermost call that was still running, and none that had ended', async () => {
    const { error } = await settle(withTimeout(10, () => new Orders().check()));
    expect(error.message).toContain('Stock.level');
    expect(error.waitingFor).toEqual(['Stock.level']);
  });

  it('names the innermost call of each branch', async () => {
    const { error } = await settle(new Orders().place());
    for (const name of ['Orders.place', 'Stock.level', 'Prices.quote']) expect(error.message).toContain(name);
    expect(error.waitingFor.toSorted()).toEqual(['Prices.quote', 'Stock.level']);
  });

  it("names no call of another caller's", async () => {
    const other = new Prices().quote();
    const { error } = await settle(withTimeout(10, () => new Stock().level()));
    await other;
    expect(error.waitingFor).toEqual(['Stock.level']);
  });

  it('names nothing when no decorated call was running', async () => {
    const { error } = await settle(withTimeout(10, () => new Stock().cached().then(() => sleep('1m'))));
    expect(error.waitingFor).toEqual([]);
  });

  it('has the name that withTimeout was given, as have its event and its count', async () => {
    const { error } = await settle(withTimeout(10, () => sleep('1m'), { name: 'report' }));
    expect(error).toMatchObject({ operation: 'Timebox.report', message: expect.stringContaining('report') });
    expect(app.events).toMatchObject([{ type: 'timeout', operation: 'Timebox.report' }]);
    expect(await app.count('timeouts_total', { class: 'Timebox', method: 'report' })).toBe(1);
  });
});

describe('the log line of a timeout', () => {
  afterEach(closeApps);

  it('names what withTimeout was waiting for', async () => {
    const { logs } = await startApp();
    await expect(withTimeout(200, () => new Orders().check())).rejects.toThrow('timed out');
    expect(logs.warn).toEqual([expect.stringMatching(/Timebox\.withTimeout.*Stock\.level/)]);
  });

  it('names what a request was waiting for, which the client is not told', async () => {
    @Controller()
    class Routes {
      @Get() check() {
        return new Orders().check();
      }
    }
    const app = await startApp({ controllers: [Routes], timebox: { requestTimeout: 200 } });
    const response = await app.fetch('/');
    expect(response.status).toBe(504);
    expect(await response.text()).not.toContain('Stock');
    expect(app.logs.warn).toEqual([expect.stringMatching(/Routes\.check.*Stock\.level/)]);
  });
});
