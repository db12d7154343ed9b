import assert from 'node:assert/strict';
import { Controller, Get, Post, Res, UseInterceptors, type NestInterceptor } from '@nestjs/common';
import { currentSignal, Monitor } from 'nestjs-timebox';
import { catchError, concatMap, mergeWith, of, retry } from 'rxjs';
import { Hold, turns } from './support/hold.js';
import { twins } from './support/twins.js';

const STALLS: Record<string, (hold: Hold) => NestInterceptor['intercept']> = {
  'before the handler': (hold) => (_context, next) => hold.wait().then(() => next.handle()),
  'after the handler': (hold) => (_context, next) => next.handle().pipe(concatMap(() => hold.wait())),
};

for (const [when, stall] of Object.entries(STALLS)) {
  twins(`the 504 arrives while an interceptor stalls ${when}`, async ({ start, timeOut }) => {
    const hold = new Hold();
    @Controller()
    class Routes {
      @Get() @UseInterceptors({ intercept: stall(hold) }) get() {
        return 'done';
      }
    }
    const app = await start(Routes);
    const client = app.send();
    await timeOut(hold);
    assert.equal((await client.answer()).status, 504);
    hold.release();
    await turns();
    await app.assertCounted('timeout');
  });
}

const REACTIONS = {
  'never finishes its rollback': catchError(() => new Hold().wait()),
  'turns errors into values': catchError(() => of('fine')),
  'tries again': retry(2),
};

for (const [reaction, operator] of Object.entries(REACTIONS)) {
  twins(`the 504 arrives although an interceptor ${reaction}`, async ({ start, timeOut, ours }) => {
    const hold = new Hold();
    const outer = new Hold();
    let runs = 0;
    const reacting: NestInterceptor = { intercept: (_context, next) => next.handle().pipe(operator) };
    // Plain Nest fails where the module's limit is: outside the interceptor.
    const failing: NestInterceptor = {
      intercept: (_context, next) => next.handle().pipe(mergeWith(outer.wait())),
    };
    @Controller()
    class Routes {
      @Get() @UseInterceptors(...(ours ? [] : [failing]), reacting) async get() {
        runs++;
        await hold.wait(currentSignal());
      }
    }
    const app = await start(Routes);
    const client = app.send();
    await hold.reached;
    await timeOut(ours ? hold : outer);
    assert.equal((await client.answer()).status, 504);
    await turns();
    assert.equal(runs, 1);
    await app.assertCounted('timeout');
  });
}

for (const [method, Route] of Object.entries({ GET: Get, POST: Post })) {
  for (const after of ['the limit passes', 'the connection closes']) {
    twins(`work after the 202 of a ${method} goes on when ${after}`, async ({ start, passLimit }) => {
      const hold = new Hold();
      const done: unknown[] = [];
      @Controller()
      class Routes {
        @Route() async accept(@Res() res: any) {
          if (res.raw) res.status(202).send();
          else res.status(202).end();
          await hold.wait(currentSignal());
          await this.work();
        }

        @Monitor() async work() {
          done.push({ aborted: currentSignal().aborted });
        }
      }
      const app = await start(Routes, { filter: true });
      const client = app.send('/', { method });
      assert.equal((await client.answer()).status, 202);
      if (after === 'the connection closes') await app.leave(client);
      else passLimit();
      await turns();
      hold.release();
      await turns();
      assert.deepEqual(done, [{ aborted: false }]);
      assert.deepEqual([app.caught, app.logs], [[], { warn: [], error: [] }]);
      await app.assertCounted('success');
    });
  }
}
