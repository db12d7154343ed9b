import { afterEach, expect, it } from '@jest/globals';
import { TimeboxOtelModule } from 'nestjs-timebox/otel';
import { closeApps, startApp } from '../support/app.js';

// test/package compares the series with those of real SDKs.

afterEach(closeApps);

it('warns when no MeterProvider is there to take the metrics', async () => {
  const { logs } = await startApp({ imports: [TimeboxOtelModule.forRoot({ metrics: true })] });
  expect(logs.warn).toEqual([expect.stringContaining('Start the SDK before the application')]);
});

it('stops the boot when there are no metrics to export', async () => {
  const boot = startApp({
    timebox: { metrics: false },
    imports: [TimeboxOtelModule.forRoot({ metrics: true })],
  });
  await expect(boot).rejects.toThrow('TimeboxModule has metrics: false');
});
