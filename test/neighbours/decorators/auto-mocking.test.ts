import 'reflect-metadata';
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { describe, it, type TestContext } from 'node:test';
import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { type MockFactory, Test } from '@nestjs/testing';
import { fn } from 'jest-mock';
import { TimeboxModule } from 'nestjs-timebox';
import { DECORATORS, type Decorators, twins } from '../support/twins.js';

// @golevelup/ts-jest takes `jest.fn` from @jest/globals, which loads only inside jest.
const require = createRequire(import.meta.url);
require.cache[require.resolve('@jest/globals')] = {
  loaded: true,
  exports: { jest: { fn } },
} as NodeJS.Module;
const { createMock } = await import('@golevelup/ts-jest');

@Injectable()
class Prices {
  async of(_sku: string): Promise<number> {
    throw new Error('the real Prices was called');
  }
}

async function cartWith(
  { Retryable, Timeout }: Decorators,
  t: TestContext,
  mocker: MockFactory,
  imports: ModuleMetadata['imports'] = [],
) {
  @Injectable()
  @Timeout('10s')
  class Cart {
    constructor(private readonly prices: Prices) {}

    @Retryable({ delay: 1 })
    async total(sku: string, count: number) {
      return count * (await this.prices.of(sku));
    }

    dependency() {
      return this.prices;
    }

    async loadDependency() {
      return this.prices;
    }
  }
  const testing = await Test.createTestingModule({ imports, providers: [Cart] })
    .useMocker(mocker)
    .compile();
  t.after(() => testing.close());
  await testing.init();
  return { cart: testing.get(Cart), prices: testing.get<any>(Prices) };
}

const MOCKERS: Record<string, MockFactory> = {
  'createMock()': () => createMock(),
  'one plain object for every token': () => ({ of: fn() }),
  'mocks for classes only': (token) => (typeof token === 'function' ? createMock() : undefined),
};

const MODULES = {
  'without TimeboxModule': () => [],
  'with TimeboxModule': () => [TimeboxModule.forRoot({ metrics: false })],
};

for (const [module, imports] of Object.entries(MODULES)) {
  describe(`a testing module ${module}`, () => {
    for (const [name, mocker] of Object.entries(MOCKERS)) {
      twins(`runs the method when useMocker gives ${name}`, async (decorators, t) => {
        const { cart, prices } = await cartWith(decorators, t, mocker, imports());
        prices.of.mockResolvedValue(5);
        assert.equal(await cart.total('tea', 3), 15);
        assert.deepEqual(prices.of.mock.calls, [['tea']]);
      });
    }

    it('applies the policies when useMocker gives createMock()', async (t) => {
      const { cart, prices } = await cartWith(DECORATORS, t, () => createMock(), imports());
      prices.of.mockRejectedValueOnce(new Error('busy')).mockResolvedValue(5);
      assert.equal(await cart.total('tea', 3), 15);
    });

    // Such a mock has every member but `then`: `subscribe`, `pipe` and Symbol.asyncIterator too.
    twins('hands back a mock that the method returns', async (decorators, t) => {
      const { cart, prices } = await cartWith(decorators, t, MOCKERS['mocks for classes only'], imports());
      assert.ok(cart.dependency() === prices);
      assert.ok((await cart.loadDependency()) === prices);
    });
  });
}
