import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Controller } from '@nestjs/common';
import { EventPattern, MessagePattern } from '@nestjs/microservices';
import { lastValueFrom } from 'rxjs';
import { MAY_HANG } from '../../support/twins.js';
import { NEST } from '../nest.js';
import { BareStrategy } from './bare-strategy.js';
import { forEachFailure } from './failures.js';
import { errorReply, startMicroservice } from './microservice.js';

const APPS = [
  { name: 'plain Nest', timebox: false, inherit: true },
  { name: 'the module', timebox: {}, inherit: true },
  { name: 'the module, no inheritAppConfig', timebox: {}, inherit: false },
] as const;

async function serve(t: TestContext, { timebox, inherit }: (typeof APPS)[number]) {
  const steps: string[] = [];
  async function work() {
    steps.push('began');
    await nextTurn();
    steps.push('ended');
    return 'done';
  }

  @Controller()
  class Handlers {
    @MessagePattern('message') message() {
      return work();
    }
    @EventPattern('event') event() {
      return work();
    }
  }

  const strategy = new BareStrategy();
  await startMicroservice(t, { strategy }, { timebox, controllers: [Handlers] }, inherit);
  return { strategy, steps };
}

/** Lets a handler that has begun, and waits for one turn of the event loop, come to its end. */
async function drain() {
  for (let turn = 0; turn < 5; turn++) await nextTurn();
}

describe(`a custom transport that only awaits its handler, on Nest ${NEST}`, () => {
  for (const app of APPS) {
    for (const pattern of ['message', 'event']) {
      it(`runs the ${pattern} handler once (${app.name})`, MAY_HANG, async (t) => {
        const { strategy, steps } = await serve(t, app);
        await strategy.call(pattern);
        await drain();
        assert.deepEqual(steps, ['began', 'ended']);
      });

      it(`waits for the ${pattern} handler, and gets its result (${app.name})`, MAY_HANG, async (t) => {
        const { strategy } = await serve(t, app);
        assert.equal(await strategy.call(pattern), 'done');
      });
    }
  }
});

describe(`a custom transport that uses transformToObservable, on Nest ${NEST}`, () => {
  const DELIVERIES = {
    result: async (strategy: BareStrategy, pattern: string) =>
      lastValueFrom(strategy.transformToObservable(await strategy.call(pattern))),
    promise: (strategy: BareStrategy, pattern: string) =>
      lastValueFrom(strategy.transformToObservable(strategy.call(pattern))),
  };

  for (const [given, deliver] of Object.entries(DELIVERIES)) {
    for (const app of APPS) {
      it(`runs a handler once, and gets its value from the ${given} (${app.name})`, MAY_HANG, async (t) => {
        const { strategy, steps } = await serve(t, app);
        assert.equal(await deliver(strategy, 'message'), 'done');
        await drain();
        assert.deepEqual(steps, ['began', 'ended']);
      });
    }

    forEachFailure(`gets a failure from the ${given}`, async ({ timebox, Limit, fail, code }, t) => {
      @Controller()
      class Handlers {
        @MessagePattern('message') @Limit() async message() {
          await fail();
        }
      }

      const strategy = new BareStrategy();
      await startMicroservice(t, { strategy }, { timebox, controllers: [Handlers] });
      await assert.rejects(deliver(strategy, 'message'), errorReply(code));
    });
  }
});
