import { expect, it } from '@jest/globals';
import { lastValueFrom, throwError, type Observable } from 'rxjs';
import { parseLayer } from '../../runtime/settings.js';
import { Callable } from '../../results/callable.js';
import { Runtime } from '../../runtime/runtime.js';
import { RetryCounts } from './reports.js';

it('counts the call of an undeclared stream once, and not again for building it', async () => {
  const runtime = new Runtime({ sink: { warn() {}, error() {} } });
  const layer = parseLayer({ retry: { delay: 0, budget: { ratio: 0.5, minPerSecond: 0 } } }, 'options');
  const operation = runtime.register({ className: 'Subject', methodName: 'call', layer });
  const method = new Callable(operation, () => throwError(() => new Error('down')));
  const retries = [];
  for (let calls = 0; calls < 2; calls++) {
    await expect(lastValueFrom(method.call(undefined, []) as Observable<unknown>)).rejects.toThrow('down');
    retries.push(operation.stats.of(RetryCounts).retries);
  }
  expect(retries).toEqual([0, 1]);
});
