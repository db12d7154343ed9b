import { expect, it } from '@jest/globals';
import { runScript } from './script.js';

/** The functions of the script that the stack of an error thrown after an `await` names, innermost first. */
async function framesOf(setup: string, call = 'orders.load()') {
  const stack = await runScript(`import * as timebox from 'nestjs-timebox';
    class Orders {
      async query() { await turn(); throw new Error('down'); }
      async load() { await this.query(); }
    }
    ${setup}
    const orders = new Orders();
    async function controller() { await ${call}; }
    async function router() { await controller(); }
    print(await router().catch((error) => error.stack));`);
  return [...stack.matchAll(/at (?:async )?(?:Orders\.)?(query|load|controller|router) \(.*\[eval/g)].map(
    ([, name]) => name,
  );
}

const ALL = ['query', 'load', 'controller', 'router'];

it('names the callers of an undecorated method', async () => {
  expect(await framesOf('')).toEqual(ALL);
});

it.each([
  "Timeout('1h')",
  'Retryable({ maxAttempts: 1 })',
  'Retryable({ maxAttempts: 2, delay: 1 })',
  'CircuitBreaker()',
  'Bulkhead({ maxConcurrent: 1 })',
  'RateLimit({ limit: 1 })',
  'Fallback({ value: 1 }, { on: () => false })',
  'Monitor()',
])('keeps the callers in the stack of an error under @%s', async (decorator) => {
  expect(await framesOf(`decorate(Orders, 'query', timebox.${decorator});`)).toEqual(ALL);
});

it("keeps them through two calls under a class's decorators", async () => {
  expect(await framesOf("timebox.Timeout('1h')(Orders); timebox.CircuitBreaker()(Orders);")).toEqual(ALL);
});

it('keeps them through withTimeout', async () => {
  expect(await framesOf('', "timebox.withTimeout('1h', () => orders.load())")).toEqual(ALL);
});
