import assert from 'node:assert/strict';
import { it } from 'node:test';
import {
  NodeIdempotencyInterceptor,
  NodeIdempotencyModule,
  StorageAdapterEnum,
} from '@node-idempotency/nestjs';
import { pay, paymentsApp, SHAPES } from '../requests/http/support/keyed-payments.js';
import { PLATFORMS, startApp, until } from '../requests/nest.js';
import { MAY_HANG } from '../support/twins.js';

const store = () => NodeIdempotencyModule.forRootAsync({ storage: { adapter: StorageAdapterEnum.memory } });

for (const platform of PLATFORMS) {
  for (const [name, shape] of Object.entries(SHAPES)) {
    it(`replays the late success, with its own status, on ${platform} under ${name}`, MAY_HANG, async (t) => {
      const { state, ...options } = paymentsApp(shape, NodeIdempotencyInterceptor);
      const { url, logs } = await startApp(t, { ...options, platform, imports: [store()] });
      assert.deepEqual([(await pay(url)).status, (await pay(url)).status], [504, 409]);
      state.hold.release();
      await until(async () => (await pay(url)).status !== 409);
      assert.deepEqual(await pay(url), { status: 201, body: { charge: 1 } });
      assert.deepEqual([state.charges, logs.error], [1, []]);
    });
  }
}

it(
  'without the option it replays a failure for a payment that was made, and the boot warns',
  MAY_HANG,
  async (t) => {
    const { state, timebox, ...options } = paymentsApp(SHAPES.requestTimeout, NodeIdempotencyInterceptor);
    const { requestTimeout } = timebox;
    const { url, logs } = await startApp(t, { ...options, imports: [store()], timebox: { requestTimeout } });
    assert.match(logs.warn.join(), /NodeIdempotencyInterceptor .* idempotencyHeader/);
    assert.equal((await pay(url)).status, 504);
    state.hold.release();
    await until(() => state.charges);
    assert.equal((await pay(url)).status, 500);
  },
);
