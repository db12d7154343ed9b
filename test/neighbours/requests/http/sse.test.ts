import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { Controller, NotFoundException, Sse } from '@nestjs/common';
import { Subject } from 'rxjs';
import { until } from '../nest.js';
import { twins } from './support/twins.js';

const refuse = () => {
  throw new NotFoundException('No such feed');
};
const REFUSALS = {
  'at once': refuse,
  'in a promise': () => Promise.resolve().then(refuse),
  // Nest 11 and 12 send a stream's headers from a timer of 0 ms, which this one follows.
  'after a look-up': () => delay(20).then(refuse),
};

for (const [when, handle] of Object.entries(REFUSALS)) {
  twins(`an SSE handler that throws NotFoundException ${when} gives a 404`, async ({ start }) => {
    @Controller()
    class Routes {
      @Sse() feed() {
        return handle();
      }
    }
    const app = await start(Routes);
    const { status, body } = await app.send().answer();
    assert.equal(status, 404);
    assert.equal(JSON.parse(body).message, 'No such feed');
    await app.assertCounted('error');
  });
}

twins('an SSE stream outlives the limit, and is unsubscribed when its client leaves', async (twin) => {
  const events = new Subject<string>();
  @Controller()
  class Routes {
    @Sse() feed() {
      return events;
    }
  }
  const app = await twin.start(Routes, { filter: true });
  const client = app.send();
  await until(() => events.observed);
  twin.passLimit();
  events.next('news');
  await until(() => client.body.includes('data: news'));
  await app.leave(client);
  assert.equal(events.observed, false);
  assert.deepEqual(app.caught, []);
  await app.assertCounted('cancelled');
});
