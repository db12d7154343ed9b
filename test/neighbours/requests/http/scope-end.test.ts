import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { Controller, Get } from '@nestjs/common';
import { Monitor, onScopeEnd } from 'nestjs-timebox';
import { until } from '../nest.js';
import { Hold, turns } from './support/hold.js';
import { twins, type Twin } from './support/twins.js';

/** Sends a request to an undecorated handler that ignores its signal, and has it aborted in the hold. */
async function abort(twin: Twin, cause: string, hold: Hold, handle: () => Promise<unknown>) {
  @Controller()
  class Routes {
    @Get() get() {
      return handle();
    }
  }
  const app = await twin.start(Routes);
  const client = app.send();
  await hold.reached;
  if (cause === 'lost its client') return app.leave(client);
  twin.passLimit();
  if (twin.ours) assert.equal((await client.answer()).status, 504);
}

class Feed {
  @Monitor() async take(message: string) {
    return message;
  }
}

for (const cause of ['timed out', 'lost its client']) {
  twins(
    `a socket's listeners make decorated calls once the handler that ${cause} has ended`,
    async (twin) => {
      const peer = createServer().listen(0, '127.0.0.1');
      twin.t.after(() => peer.close());
      await once(peer, 'listening');
      const accepted = once(peer, 'connection');
      const hold = new Hold();
      const taken: unknown[] = [];
      const keep = (result: unknown) => taken.push(result);

      await abort(twin, cause, hold, async () => {
        const socket = connect((peer.address() as AddressInfo).port, '127.0.0.1');
        socket.on('data', (data) => void new Feed().take(String(data)).then(keep, keep));
        await hold.wait();
      });
      hold.release();
      await turns();
      ((await accepted)[0] as Socket).end('news');
      await until(() => taken.length);
      assert.deepEqual(taken, ['news']);
    },
  );

  for (const ending of ['returns', 'throws']) {
    twins(`the clean-up of a handler that ${cause} runs when it really ${ending}`, async (twin) => {
      const hold = new Hold();
      const steps: string[] = [];
      const cleanUp = () => void steps.push('clean-up');
      const work = async () => {
        await hold.wait();
        steps.push('end');
        if (ending === 'throws') throw new Error('late');
      };
      await abort(twin, cause, hold, () => {
        if (!twin.ours) return work().finally(cleanUp);
        onScopeEnd(cleanUp);
        return work();
      });
      await turns();
      assert.equal(steps.length, 0);
      hold.release();
      await turns();
      assert.deepEqual(steps, ['end', 'clean-up']);
    });
  }
}
