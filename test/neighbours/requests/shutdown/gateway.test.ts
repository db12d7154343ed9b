import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { interval, map, takeUntil } from 'rxjs';
import { io } from 'socket.io-client';
import { PLATFORMS, startApp, until, type AppOptions } from '../nest.js';
import { FOR_EVER, gate, MAY_HANG, twins } from './deploy.js';

async function connect(t: TestContext, options: AppOptions) {
  const [testEnd, writing] = [gate(t), gate(t)];
  @WebSocketGateway()
  class Gateway {
    @SubscribeMessage('ticks') ticks() {
      return interval(5).pipe(
        map((data) => ({ event: 'tick', data })),
        takeUntil(testEnd.opened),
      );
    }

    @SubscribeMessage('write') write() {
      writing.open();
      return delay(50, 'done');
    }
  }
  const { url, close } = await startApp(t, { ...options, providers: [Gateway] });
  const socket = io(url, { transports: ['websocket'], reconnection: false });
  t.after(() => socket.close());
  return { socket, close, writing: writing.opened };
}

for (const platform of PLATFORMS) {
  describe(`a gateway at shutdown, on ${platform}`, () => {
    twins('an endless stream ends at once', { shutdownTimeout: FOR_EVER }, async (t, timebox) => {
      const { socket, close } = await connect(t, { platform, timebox });
      await new Promise((resolve) => socket.once('tick', resolve).emit('ticks'));
      await close();
      await until(() => socket.disconnected);
    });

    it('a message that is being handled gets its answer', MAY_HANG, async (t) => {
      const { socket, close, writing } = await connect(t, {
        platform,
        timebox: { shutdownTimeout: FOR_EVER },
      });
      const answer = socket.emitWithAck('write');
      await writing;
      assert.deepEqual(await Promise.all([answer, close()]), ['done', undefined]);
    });
  });
}
