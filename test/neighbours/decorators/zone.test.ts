// First, as in an application: it replaces the global Promise, and patches timers and the native `then`.
import 'zone.js/node';
import assert from 'node:assert/strict';
import { describe, it } from 'node:test';
import { currentAttempt, currentSignal, Retryable, sleep, Timeout, TimeoutError } from 'nestjs-timebox';
import { MAY_HANG, twins } from '../support/twins.js';

const nextTurn = () => new Promise((resolve) => setImmediate(resolve));
const nativeNextTurn = async () => void (await nextTurn());

describe('decorated methods under zone.js', () => {
  const SHARED = { "zone.js's": nextTurn, 'a native': nativeNextTurn };

  for (const [kind, share] of Object.entries(SHARED)) {
    twins(`give concurrent calls that await ${kind} promise each its own result`, async ({ Timeout }) => {
      class Profiles {
        @Timeout('5s')
        async load(user: string, ready: Promise<unknown>) {
          await ready;
          return user;
        }
      }
      const profiles = new Profiles();
      const users = ['ada', 'bob', 'cy'];
      for (const round of [1, 2]) {
        const ready = share();
        assert.deepEqual(
          await Promise.all(users.map((user) => profiles.load(user, ready))),
          users,
          `round ${round}`,
        );
      }
    });

    twins(
      `do not answer a call that goes on after ${kind} shared promise with another's result`,
      async ({ Timeout }) => {
        const ready = share();
        class Profiles {
          @Timeout('5s')
          async load(user: string, { cached = false } = {}) {
            await ready;
            if (!cached) await Promise.resolve().then(nextTurn);
            return user;
          }
        }
        const profiles = new Profiles();
        const calls = [profiles.load('ada', { cached: true }), profiles.load('bob')];
        assert.deepEqual(await Promise.all(calls.map((call) => call.catch(String))), ['ada', 'bob']);
      },
    );

    twins(`fail only the call that throws after ${kind} shared promise`, async ({ Timeout }) => {
      const ready = share();
      class Profiles {
        @Timeout('5s')
        async load(user: string) {
          await ready;
          if (user === 'bob') throw user;
          return user;
        }
      }
      const profiles = new Profiles();
      const outcomes = ['ada', 'bob', 'cy'].map((user) =>
        profiles.load(user).catch((error) => `no ${error}`),
      );
      assert.deepEqual(await Promise.all(outcomes), ['ada', 'no bob', 'cy']);
    });

    twins(`give concurrent calls that chain on ${kind} promise each its own result`, async ({ Timeout }) => {
      const ready = share();
      class Profiles {
        @Timeout('5s')
        load(user: string) {
          return ready.then(() => user);
        }
      }
      const profiles = new Profiles();
      assert.deepEqual(await Promise.all([profiles.load('ada'), profiles.load('bob')]), ['ada', 'bob']);
    });
  }

  twins("run in their caller's zone", async ({ Retryable, Timeout }) => {
    class Profiles {
      @Retryable()
      @Timeout('5s')
      async zone() {
        return Zone.current.name;
      }
    }
    assert.equal(await Zone.current.fork({ name: 'request' }).run(() => new Profiles().zone()), 'request');
  });

  it('time out, and abort their signal', MAY_HANG, async () => {
    class Profiles {
      signal?: AbortSignal;

      @Timeout('20ms')
      async load() {
        this.signal = currentSignal();
        await sleep('1h');
      }
    }
    const profiles = new Profiles();
    await assert.rejects(profiles.load(), TimeoutError);
    assert.equal(profiles.signal?.aborted, true);
  });

  it('are retried, each call with its own attempts', MAY_HANG, async () => {
    class Profiles {
      @Retryable({ delay: 1 })
      @Timeout('5s')
      async load(failures: number) {
        const attempt = currentAttempt();
        await nextTurn();
        if (attempt <= failures) throw new Error('busy');
        return attempt;
      }
    }
    const profiles = new Profiles();
    assert.deepEqual(await Promise.all([2, 0, 1].map((failures) => profiles.load(failures))), [3, 1, 2]);
  });
});
