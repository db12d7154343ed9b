import assert from 'node:assert/strict';
import { Controller, Get, UseInterceptors, type NestInterceptor } from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import { currentSignal } from 'nestjs-timebox';
import { lastValueFrom, of, tap } from 'rxjs';
import { Hold, turns } from './support/hold.js';
import { twins, type Twin } from './support/twins.js';

const STYLES: Record<string, (endings: string[]) => NestInterceptor> = {
  tapping: (endings) => ({
    intercept: (_context, next) =>
      next.handle().pipe(tap({ next: () => endings.push('commit'), error: () => endings.push('rollback') })),
  }),
  awaiting: (endings) => ({
    async intercept(_context, next) {
      try {
        const value = await lastValueFrom(next.handle());
        endings.push('commit');
        return of(value);
      } catch (error) {
        endings.push('rollback');
        throw error;
      }
    },
  }),
};

const PLACES = ['in useGlobalInterceptors', 'as APP_INTERCEPTOR', 'on the route'] as const;

/** Sends a request, and waits until its handler runs inside the transaction. */
async function begin({ start }: Twin, style: string, place: (typeof PLACES)[number], heeds: boolean) {
  const hold = new Hold();
  const endings: string[] = [];
  const transaction = STYLES[style](endings);
  const at = (here: typeof place) => (place === here ? [transaction] : []);
  @Controller()
  class Routes {
    @Get() @UseInterceptors(...at('on the route')) async get() {
      await hold.wait(heeds ? currentSignal() : undefined);
      return 'done';
    }
  }
  const app = await start(Routes, {
    providers: at('as APP_INTERCEPTOR').map((useValue) => ({ provide: APP_INTERCEPTOR, useValue })),
    setup: (app) => app.useGlobalInterceptors(...at('in useGlobalInterceptors')),
  });
  const client = app.send();
  await hold.reached;
  return { app, client, hold, endings };
}

for (const style of Object.keys(STYLES)) {
  for (const place of PLACES) {
    for (const heeds of [true, false]) {
      const subject = `the ${style} interceptor ${place}, whose handler ${heeds ? 'heeds' : 'ignores'} the signal,`;

      twins(`${subject} hears one ending when the client leaves`, async (twin) => {
        const { app, client, hold, endings } = await begin(twin, style, place, heeds);
        await app.leave(client);
        hold.release();
        await turns();
        assert.equal(endings.length, 1);
        if (twin.ours && heeds) assert.deepEqual(endings, ['rollback']);
        await app.assertCounted('cancelled');
      });

      twins(`${subject} rolls back once when the client gets a 504`, async (twin) => {
        const { app, client, hold, endings } = await begin(twin, style, place, heeds);
        await twin.timeOut(hold);
        assert.equal((await client.answer()).status, 504);
        hold.release();
        await turns();
        assert.deepEqual(endings, ['rollback']);
        await app.assertCounted('timeout');
      });
    }
  }
}
