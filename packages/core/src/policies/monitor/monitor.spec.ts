import { afterEach, expect, it, jest } from '@jest/globals';
import { Runtime } from '../../runtime/runtime.js';
import { sleep } from '../../scope/ambient.js';

afterEach(() => void jest.useRealTimers());

it('logs the tree of a slow call, and nothing for a quick one', async () => {
  jest.useFakeTimers();
  const warn = jest.fn();
  const { runner } = new Runtime({ sink: { warn, error: warn } });
  const step = (name: string, body: () => Promise<unknown>) => runner.run({ name }, body);
  const checkout = (ms: number) =>
    runner.run({ name: 'checkout', monitor: { slowerThan: 100, maxNodes: 4 } }, async () => {
      await step('price', () => step('query', () => sleep(ms)));
      for (let index = 0; index < 3; index++) await step('mail', () => sleep(ms));
    });

  await Promise.all([checkout(25), jest.runAllTimersAsync()]);
  expect(warn).not.toHaveBeenCalled();
  await Promise.all([checkout(50), jest.runAllTimersAsync()]);
  expect(warn.mock.calls).toEqual([
    [
      [
        'Timebox.checkout was slow:',
        'Timebox.checkout: 200 ms, 100%, own 0.0 ms, success',
        '├─ Timebox.price: 50 ms, 25%, own 0.0 ms, success',
        '│  └─ Timebox.query: 50 ms, 25%, own 50 ms, success',
        '├─ Timebox.mail: 50 ms, 25%, own 50 ms, success',
        '└─ and 2 more',
      ].join('\n'),
    ],
  ]);
});
