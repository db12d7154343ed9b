import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { describe } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Catch, Controller, UseFilters } from '@nestjs/common';
import { BaseRpcExceptionFilter, EventPattern } from '@nestjs/microservices';
import { currentSignal } from 'nestjs-timebox';
import { NEST, until } from '../nest.js';
import { BareStrategy } from './bare-strategy.js';
import { ERRORS, forEachFailure, OWN_TIMEOUT } from './failures.js';
import { startMicroservice } from './microservice.js';

describe(`two handlers of one event, on Nest ${NEST}`, () => {
  for (const position of ['first', 'second']) {
    forEachFailure(
      `when the ${position} fails, the other runs on uncancelled`,
      async ({ timebox, Limit, fail }, t) => {
        const filter = new EventEmitter();
        const failed = once(filter, 'caught');
        const ends: { aborted: boolean }[] = [];

        @Catch()
        class Announcer extends BaseRpcExceptionFilter {
          override catch(error: unknown, host: any) {
            filter.emit('caught');
            return super.catch(error, host);
          }
        }

        @Controller()
        class Failing {
          @EventPattern('created') @UseFilters(Announcer) @Limit() async handle() {
            await fail();
          }
        }

        @Controller()
        class Other {
          @EventPattern('created') async handle() {
            const signal = currentSignal();
            await failed;
            await nextTurn();
            ends.push({ aborted: signal.aborted });
          }
        }

        const strategy = new BareStrategy();
        const controllers = position === 'first' ? [Failing, Other] : [Other, Failing];
        const { metric } = await startMicroservice(t, { strategy }, { timebox, controllers });
        await strategy.emit('created');
        await until(() => ends.length > 0);
        assert.deepEqual(ends, [{ aborted: false }]);
        if (timebox) assert.equal(await metric('requests_total', { outcome: 'success' }), 1);
      },
      // `requestTimeout` would end both.
      { ...ERRORS, ...OWN_TIMEOUT },
    );
  }
});
