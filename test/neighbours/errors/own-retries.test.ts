import 'reflect-metadata';
import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { Retryable } from 'nestjs-timebox';
import { CLIENTS, errorBody, type ClientName } from './clients.js';
import { answer, hangUp, upstream } from './upstream.js';

class Caller {
  @Retryable()
  async call(name: ClientName, url: string, ownRetries: boolean): Promise<unknown> {
    return CLIENTS[name](url, { ownRetries });
  }
}

// The clients' own waits are real, so the tests run side by side.
describe('a client with retries of its own, under @Retryable()', { concurrency: true }, () => {
  for (const name of ['AWS', 'OpenAI', 'Stripe', 'got', 'ky'] as const) {
    for (const [ownRetries, requests] of [
      [true, 9],
      [false, 3],
    ] as const) {
      it(`${name} makes ${requests} requests with them ${ownRetries ? 'on' : 'off'}`, async (t) => {
        const server = await upstream(t, answer(503, {}, errorBody(name)));
        await assert.rejects(new Caller().call(name, server.url, ownRetries));
        assert.equal(server.requests, requests);
      });
    }
  }

  it('Stripe repeats a request whose connection was dropped, even with them off', async (t) => {
    const server = await upstream(t, hangUp);
    await assert.rejects(new Caller().call('Stripe', server.url, false));
    assert.equal(server.requests, 6);
  });
});
