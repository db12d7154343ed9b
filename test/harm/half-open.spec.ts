import { describe, expect, it } from '@jest/globals';
import { CircuitBreaker, CircuitOpenError, sleep, UsePolicy } from 'nestjs-timebox';
import { advance, settle, useApplication, watch } from '../support/kinds.js';

const breaker = { window: { calls: 1 }, openFor: 1000 };
const app = useApplication({ policies: { payments: { circuitBreaker: breaker } } });
const state = () => app.service.breaker('payments').state;

describe.each([
  ['one named breaker', () => CircuitBreaker({ name: 'payments', ...breaker })],
  ['a named policy', () => UsePolicy('payments')],
])('a half-open class under %s', (_name, Covered) => {
  async function halfOpen() {
    @Covered()
    class Payments {
      down = true;
      async send() {
        await sleep(10);
        if (this.down) throw new Error('down');
        return 'sent';
      }
      async charge() {
        return this.send();
      }
      async checkout() {
        await sleep(10);
        return this.charge();
      }
      async chargeTwice() {
        await this.send();
        return this.send();
      }
      async chargeTogether() {
        return (await Promise.all([this.send(), this.send()]))[0];
      }
    }
    const payments = new Payments();
    await settle(payments.charge());
    expect(state()).toBe('open');
    await advance(1000);
    payments.down = false;
    return payments;
  }

  it.each(['charge', 'checkout', 'chargeTwice', 'chargeTogether'] as const)(
    'closes when the probe is %s(), which calls the class again',
    async (method) => {
      const payments = await halfOpen();
      expect(await settle(payments[method]())).toMatchObject({ value: 'sent' });
      expect(state()).toBe('closed');
    },
  );

  it("opens again with the dependency's error when that is still down", async () => {
    const payments = await halfOpen();
    payments.down = true;
    const outcome = watch(payments.charge());
    await advance(10);
    expect(outcome.error.message).toBe('down');
    expect(state()).toBe('open');
  });

  it('refuses other callers while the probe runs', async () => {
    const payments = await halfOpen();
    const probe = watch(payments.checkout());
    await advance(5);
    const beforeInnerCall = watch(payments.send());
    await advance(10);
    const duringInnerCall = watch(payments.send());
    await advance(5);
    const refused = { error: expect.any(CircuitOpenError), after: 0 };
    expect([beforeInnerCall, duringInnerCall]).toEqual([refused, refused]);
    expect(probe).toEqual({ value: 'sent', after: 20 });
  });
});
