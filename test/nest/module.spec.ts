import { afterEach, describe, expect, it } from '@jest/globals';
import { Injectable, Module } from '@nestjs/common';
import {
  Fallback,
  Retryable,
  sleep,
  TimeboxModule,
  Timeout,
  UsePolicy,
  type TimeboxEvent,
} from 'nestjs-timebox';
import { register } from 'prom-client';
import { closeApps, startApp, type AppOptions } from '../support/app.js';

afterEach(closeApps);

class Prices {
  @Timeout(5) @Retryable({ maxAttempts: 2, delay: 0 }) async get(_secret: string) {
    await sleep('20s');
  }
}

describe('forRootAsync', () => {
  @Injectable()
  class Settings {
    @Timeout('20s') async createTimeboxOptions() {
      return { overrides: { 'Prices.get': { timeout: 7 } }, metrics: { path: '/metrics' } };
    }
  }
  @Module({ providers: [Settings], exports: [Settings] })
  class SettingsModule {}

  it.each([
    [
      'useFactory',
      {
        imports: [SettingsModule],
        inject: [Settings],
        useFactory: (settings: Settings) => settings.createTimeboxOptions(),
      },
    ],
    ['useClass', { useClass: Settings }],
    ['useExisting', { imports: [SettingsModule], useExisting: Settings }],
  ])('takes its options from a decorated provider through %s', async (_, options) => {
    const { app, fetch } = await startApp({
      timebox: false,
      imports: [TimeboxModule.forRootAsync(options)],
      providers: [Prices],
    });
    await expect(app.get(Prices).get('')).rejects.toMatchObject({ timeoutMs: 7 });
    expect(await (await fetch('/metrics')).text()).toContain(
      'timebox_timeouts_total{class="Prices",method="get"} 2',
    );
  });

  it.each<[any, RegExp]>([
    [undefined, /forRootAsync\(\).*undefined/],
    [{}, /useFactory, useClass/],
    [{ useClass: Settings, useExisting: Settings }, /useFactory, useClass/],
    [{ useFactory: 5 }, /useFactory.*5/],
    [{ useClass: Settings, requestTimeout: 5 }, /requestTimeout/],
  ])('refuses %p', (options, message) => {
    expect(() => TimeboxModule.forRootAsync(options)).toThrow(message);
  });
});

describe('the boot', () => {
  class Unknown {
    @UsePolicy('paymnets') async pay() {}
  }
  class Orphan {
    @Fallback('spare' as 'get') async get() {}
  }

  it.each<[AppOptions, RegExp]>([
    [{ timebox: { requestTimeout: 'soon' } }, /forRoot\(\).*requestTimeout.*soon/],
    [{ timebox: { requestTimeot: 1 } as any }, /requestTimeot/],
    [{ timebox: { abortOnDisconnect: 'yes' as any } }, /abortOnDisconnect.*yes/],
    [{ timebox: { policies: { pay: { retry: { maxAttempts: 0 } } } } }, /pay.*maxAttempts.*0/],
    [{ timebox: { metrics: { prefix: 'a-b' } } }, /prefix.*a-b/],
    [{ timebox: { metrics: { buckets: [2, 1] } } }, /buckets.*ascending/],
    [{ timebox: { metrics: { path: '/:id' } } }, /path.*:id/],
    [{ timebox: { metrics: { guards: [] } } }, /path.*guards/],
    [{ providers: [Unknown], timebox: { policies: { payments: {} } } }, /Unknown\.pay.*paymnets.*payments/],
    [
      { providers: [Prices], timebox: { overrides: { 'Prices.got': {} } } },
      /Prices\.got.*Prices has Prices\.get/,
    ],
    [{ providers: [Orphan] }, /Orphan\.get.*spare/],
    [{ imports: [TimeboxModule.forRoot()] }, /imported twice/],
    [
      { timebox: false, imports: [TimeboxModule.forRootAsync({ useFactory: () => undefined as any })] },
      /forRootAsync\(\).*undefined/,
    ],
  ])('stops, and leaves no metric behind, for %j', async (options, message) => {
    await expect(startApp(options)).rejects.toThrow(message);
    expect(register.getMetricsAsArray().map(({ name }) => name)).toEqual([]);
  });

  it('stops for options that are null', async () => {
    await expect(startApp({ timebox: false, imports: [TimeboxModule.forRoot(null as any)] })).rejects.toThrow(
      /forRoot\(\).*null/,
    );
  });
});

it('publishes events past a subscriber that throws, and completes them on close', async () => {
  const { app, timebox, logs, close } = await startApp({ providers: [Prices] });
  const seen: (TimeboxEvent['type'] | 'complete')[] = [];
  timebox.events$.subscribe(() => {
    throw new Error('listener');
  });
  timebox.events$.subscribe({ next: ({ type }) => seen.push(type), complete: () => seen.push('complete') });
  await expect(app.get(Prices).get('')).rejects.toMatchObject({ code: 'TIMEOUT' });
  await close();
  expect(seen).toEqual(['timeout', 'retry', 'timeout', 'retry-stop', 'complete']);
  expect(logs.error).toEqual([expect.stringContaining('a subscriber threw')]);
});

it('logs one line of each kind in an outage, and no arguments', async () => {
  const { app, logs } = await startApp({ providers: [Prices] });
  await Promise.allSettled(Array.from({ length: 50 }, () => app.get(Prices).get('hunter2')));
  expect(logs.warn).toEqual(
    ['timed out after 5 ms on attempt 1', 'failed on attempt 1', 'gave up after attempt 2'].map((text) =>
      expect.stringContaining(`Prices.get ${text}`),
    ),
  );
  expect(logs.warn.join()).not.toContain('hunter2');
});
