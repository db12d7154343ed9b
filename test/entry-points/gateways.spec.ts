import { afterEach, describe, expect, it } from '@jest/globals';
import { Catch, UseFilters, UseGuards, type ArgumentsHost } from '@nestjs/common';
import { IoAdapter } from '@nestjs/platform-socket.io';
import { SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { remainingTime, Timeout, TimeoutError, withTimeout, type TimeboxModuleOptions } from 'nestjs-timebox';
import { io, type Socket } from 'socket.io-client';
import { closeApps, startApp, until } from '../support/app.js';
import { hang, signals, SlowGuard, TIMED_OUT } from './work.js';

@Catch(WsException, TimeoutError)
class OwnFilter {
  catch(error: unknown, host: ArgumentsHost) {
    host
      .switchToWs()
      .getClient<Socket>()
      .emit('exception', { ws: error instanceof WsException });
  }
}

@WebSocketGateway()
class Chat {
  @SubscribeMessage('hang')
  hang() {
    return hang();
  }

  @SubscribeMessage('left')
  @Timeout('20s')
  left() {
    return remainingTime();
  }

  @SubscribeMessage('guarded')
  @UseGuards(SlowGuard)
  guarded() {
    return 'in';
  }
}

@WebSocketGateway()
@UseFilters(new OwnFilter())
class Filtered extends Chat {}

const sockets: Socket[] = [];

afterEach(async () => {
  for (const socket of sockets.splice(0)) socket.close();
  await closeApps();
  signals.length = 0;
});

async function start(timebox: TimeboxModuleOptions, gateway = Chat) {
  const app = await startApp({
    providers: [gateway],
    timebox,
    setup: (it) => it.useWebSocketAdapter(new IoAdapter(it)),
  });
  const socket = io(app.url, { transports: ['websocket'], reconnection: false });
  sockets.push(socket);
  const errorOf = (event: string) =>
    new Promise((resolve) => socket.once('exception', resolve).emit(event, {}));
  return { app, socket, errorOf };
}

describe('a gateway', () => {
  it('times a message out, and serves the next one on the same connection', async () => {
    const { app, socket, errorOf } = await start({ requestTimeout: 30 });
    expect(await errorOf('hang')).toEqual({ ...TIMED_OUT, cause: { pattern: 'hang' } });
    expect(signals[0].reason).toBeInstanceOf(TimeoutError);
    expect(await socket.emitWithAck('left', {})).toBeGreaterThan(10_000);
    expect(await app.metric('requests_total', { transport: 'ws', route: 'hang', outcome: 'timeout' })).toBe(
      1,
    );
    expect(await app.metric('requests_total')).toBe(2);
    expect(app.logs.error).toEqual([]);
  });

  it('takes no deadline from the scope in which the server started', async () => {
    const left = await withTimeout('10s', async (): Promise<unknown> =>
      (await start({})).socket.emitWithAck('left', {}),
    );
    expect(left).toBeGreaterThan(10_000);
  });

  it('gives the same error for a guard', async () => {
    const { errorOf } = await start({});
    expect(await errorOf('guarded')).toEqual({ ...TIMED_OUT, cause: { pattern: 'guarded' } });
  });

  it("leaves errors to the gateway's own filter", async () => {
    const { errorOf } = await start({ requestTimeout: 30 }, Filtered);
    expect(await errorOf('hang')).toEqual({ ws: true });
    expect(await errorOf('guarded')).toEqual({ ws: false });
  });

  it('counts for its own application when two use the class', async () => {
    const first = await start({ requestTimeout: 30 });
    const second = await start({ requestTimeout: 30 });
    await first.errorOf('hang');
    expect(await first.app.metric('requests_total')).toBe(1);
    expect(await second.app.metric('requests_total')).toBe(0);
  });

  it('lets a handler whose client has left run until its limit', async () => {
    const { socket } = await start({ requestTimeout: 1000 });
    const sentAt = performance.now();
    socket.emit('hang', {});
    await until(() => signals.length);
    socket.close();
    await until(() => signals[0].aborted);
    expect(performance.now() - sentAt).toBeGreaterThan(950);
  });

  it('cancels that handler at once with abortOnDisconnect: true', async () => {
    const { socket } = await start({ abortOnDisconnect: true });
    socket.emit('hang', {});
    await until(() => signals.length);
    socket.close();
    await until(() => signals[0].aborted);
    expect(signals[0].reason).toMatchObject({ code: 'CANCELLED' });
  });
});
