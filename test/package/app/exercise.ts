import { strict as assert } from 'node:assert';
import type { INestApplication } from '@nestjs/common';
import { TimeoutError } from 'nestjs-timebox';
import { StockService } from './app.module.js';

/** Serves the app on loopback, and throws unless it times out, retries and counts both. */
export async function exercise(app: INestApplication): Promise<void> {
  await app.listen(0, '127.0.0.1');
  try {
    const url = await app.getUrl();

    const slow = await fetch(`${url}/slow`);
    assert.equal(slow.status, 504);
    assert.match(await slow.text(), /"code":"TIMEOUT"/);
    assert.ok(app.get(StockService).lastSignal?.reason instanceof TimeoutError);

    assert.equal(await (await fetch(`${url}/flaky`)).text(), '{"attempt":3}');

    const metrics = await (await fetch(`${url}/metrics`)).text();
    assert.match(metrics, /^timebox_timeouts_total\{class="StockService",method="slow"\} 1$/m);
    assert.match(metrics, /^timebox_retries_total\{class="StockService",method="flaky"\} 2$/m);
  } finally {
    await app.close();
  }
}
