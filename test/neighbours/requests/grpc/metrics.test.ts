import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { CircuitBreaker, Timeout } from 'nestjs-timebox';
import type { Registry } from 'prom-client';
import { series } from '../../../support/metrics.js';
import { until } from '../nest.js';
import * as methods from './methods.js';
import { hang, HOSTS, MAY_HANG, serve } from './server.js';

async function counted(registry: Registry) {
  const read = async () =>
    (await series(registry, 'timebox_requests_total')).filter(({ value }) => value > 0);
  await until(async () => (await read()).length > 0);
  return (await read()).map(({ labels, value }) => ({ ...labels, value }));
}

const once = (route: string, outcome: string) => [
  { transport: 'rpc', method: 'message', route, outcome, value: 1 },
];

const PLACE = '{"service":"Orders","rpc":"Place","streaming":"no_stream"}';
const ROUTES = [
  [methods.UNARY, PLACE],
  [methods.SERVER_STREAM, '{"service":"Orders","rpc":"Watch","streaming":"no_stream"}'],
  [methods.CLIENT_STREAM, '{"service":"Orders","rpc":"Collect","streaming":"rx_stream"}'],
  [methods.TWO_WAY, '{"service":"Orders","rpc":"Chat","streaming":"rx_stream"}'],
  [methods.CLIENT_CALL, '{"service":"Orders","rpc":"Collect","streaming":"pt_stream"}'],
  [methods.TWO_WAY_CALL, '{"service":"Orders","rpc":"Chat","streaming":"pt_stream"}'],
] as const;

for (const host of HOSTS) {
  describe(`the metrics of ${host}`, () => {
    for (const [method, route] of ROUTES) {
      it(`count ${method.name} once, as an rpc message with its pattern`, MAY_HANG, async (t) => {
        const { ask, registry } = await serve(t, { host, method });
        await ask();
        assert.deepEqual(await counted(registry), once(route, 'success'));
      });
    }

    it('count a timeout', MAY_HANG, async (t) => {
      const { ask, registry } = await serve(t, { host, work: hang, beneath: [Timeout(20)] });
      await ask();
      assert.deepEqual(await counted(registry), once(PLACE, 'timeout'));
    });

    it('count a refusal', MAY_HANG, async (t) => {
      const { ask, registry, service } = await serve(t, { host, beneath: [CircuitBreaker()] });
      service().breaker('OrdersController.handle').open();
      await ask();
      assert.deepEqual(await counted(registry), once(PLACE, 'rejected'));
    });
  });
}
