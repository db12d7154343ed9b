import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { BadGatewayException, NotFoundException, ParseIntPipe } from '@nestjs/common';
import {
  Bulkhead,
  CircuitBreaker,
  isTransient,
  RateLimit,
  sleep,
  toHttpException,
  withTimeout,
  type TimeboxError,
} from 'nestjs-timebox';
import { firstValueFrom, NEVER, timeout } from 'rxjs';
import { z } from 'zod';
import * as mini from 'zod/mini';
import { assertFailsAs, errorOf } from './treatment.js';

describe('Nest', () => {
  it("a pipe's 400 is a client error", async () => {
    await assertFailsAs('a client error', () => new ParseIntPipe().transform('tea', { type: 'param' }));
  });

  it("an exception's status overrules its cause's", async () => {
    const gateway = new BadGatewayException('no', { cause: new NotFoundException() });
    await assertFailsAs('transient', () => Promise.reject(gateway));
    await assertFailsAs('a client error', () =>
      Promise.reject(new NotFoundException('no', { cause: gateway })),
    );
  });

  it("RxJS's timeout is transient", async () => {
    await assertFailsAs('transient', () => firstValueFrom(NEVER.pipe(timeout(1))));
  });
});

describe('zod', () => {
  it('failed validation is a healthy answer', async () => {
    await assertFailsAs('a healthy answer', () => z.string().parse(1));
    await assertFailsAs('a healthy answer', () => mini.string().parse(1));
  });
});

describe("the policies' own errors", () => {
  class Guarded {
    @Bulkhead({ maxConcurrent: 1, maxQueue: 0 })
    async narrow(): Promise<void> {
      await sleep(1);
    }

    @RateLimit({ limit: 1, per: '1h' })
    async rare(): Promise<void> {}

    @CircuitBreaker({ minimumCalls: 1 })
    async broken(): Promise<void> {
      throw new Error('down');
    }
  }
  const guarded = new Guarded();

  it('a timeout is transient', async () => {
    await assertFailsAs('transient', () => withTimeout(1, () => sleep('1m')));
  });

  const cases = [
    ['narrow', 'BULKHEAD_FULL', true],
    ['rare', 'RATE_LIMITED', true],
    ['broken', 'CIRCUIT_OPEN', false],
  ] as const;
  for (const [method, code, transient] of cases) {
    it(`${code} is ${transient ? '' : 'not '}transient, also as an HTTP exception`, async () => {
      const first = guarded[method]().catch(() => undefined);
      if (method === 'broken') await first;
      const error = (await errorOf(() => guarded[method]())) as TimeboxError;
      await first;
      assert.equal(error.code, code);
      assert.deepEqual([error, toHttpException(error)].map(isTransient), [transient, transient]);
    });
  }
});
