import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { CancelledError, currentSignal, sleep } from 'nestjs-timebox';
import { abortable } from '../support/abortable.js';
import { MAY_HANG } from '../support/twins.js';

describe('a timer whose scope aborts', MAY_HANG, () => {
  it('fires all the same without the signal', async () => {
    const { result, abort } = abortable(() => delay(1, 'fired'));
    abort();
    assert.equal(await result, 'fired');
  });

  it('stops with the signal', async () => {
    const { result, abort } = abortable(() => delay(60_000, undefined, { signal: currentSignal() }));
    abort();
    await assert.rejects(result, { name: 'AbortError' });
  });

  it('stops if it is sleep()', async () => {
    const { result, abort } = abortable(() => sleep('1m'));
    abort();
    await assert.rejects(result, CancelledError);
  });
});
