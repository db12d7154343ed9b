import { expect, it } from '@jest/globals';
import { Subject, type Observable } from 'rxjs';
import { parseLayer } from '../../runtime/settings.js';
import { Callable } from '../../results/callable.js';
import { Runtime } from '../../runtime/runtime.js';

it('keeps the bound of a key that is evicted and comes back while its queue drains', () => {
  const runtime = new Runtime({ sink: { warn() {}, error() {} } });
  const bulkhead = { maxConcurrent: 1, maxQueue: 1, maxKeys: 1, key: (key: string) => key };
  const layer = parseLayer({ bulkhead }, 'options');
  const operation = runtime.register({ className: 'Subject', methodName: 'call', layer });
  const method = new Callable(operation, (_key: string, source: unknown) => source, {
    returns: 'observable',
  });
  const call = (key: string, source: Subject<unknown>, complete?: () => void) =>
    (method.call(undefined, [key, source]) as Observable<unknown>).subscribe({ complete });
  const [first, done, second, third] = [1, 2, 3, 4].map(() => new Subject());
  done.complete();

  call('a', first);
  call('a', done, () => {
    call('b', done);
    call('a', second);
  });
  first.complete();
  call('a', third);

  expect([second.observed, third.observed]).toEqual([true, false]);
});
