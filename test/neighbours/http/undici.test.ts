import assert from 'node:assert/strict';
import { describe, it, type TestContext } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import * as undici7 from 'undici';
import * as undici6 from 'undici-6';
import { onCrash } from '../requests/http/support/crashes.js';
import { MAY_HANG } from '../support/twins.js';
import { bind, failure, manualServer, openScope } from './scopes.js';

for (const [name, undici] of [
  ['undici 6', undici6 as unknown as typeof undici7],
  ['undici 7', undici7],
] as const) {
  /** One connection, so that every request is on the socket of the first. */
  function bindAgent(t: TestContext) {
    const agent = new undici.Agent({ connections: 1 });
    undici.setGlobalDispatcher(agent);
    t.after(() => agent.destroy());
    bind(t);
    return agent;
  }
  const retrying = (agent: undici7.Dispatcher) => new undici.RetryAgent(agent, { minTimeout: 1 });
  const read = async (url: string, dispatcher?: undici7.Dispatcher) =>
    (await undici.request(url, { dispatcher })).body.text();

  describe(name, () => {
    for (const [title, dispatcherOf] of Object.entries<(agent: undici7.Agent) => undici7.Dispatcher>({
      'the global dispatcher': (agent) => agent,
      'a RetryAgent': retrying,
      'an agent of its own': () => new undici.Agent(),
    })) {
      it(`an unread body from ${title} fails, and the process lives`, MAY_HANG, async (t) => {
        const crashes: unknown[] = [];
        onCrash(t, (error) => crashes.push(error));
        const [server, dispatcher, scope] = [await manualServer(t), dispatcherOf(bindAgent(t)), openScope()];
        const answer = scope.run(() => undici.request(server.url, { dispatcher }));
        const { response, closed } = await server.next();
        response.write('first');
        const { body } = await answer;
        scope.abort();
        await closed;
        assert.deepEqual(crashes, []);
        const error = await failure(body.text());
        assert.ok([error, error.cause].includes(scope.reason));
      });
    }

    for (const [title, status, repeating] of [
      ['RetryAgent', 503, retrying],
      ['the retry interceptor', 503, (agent) => agent.compose(undici.interceptors.retry({ minTimeout: 1 }))],
      ['a redirect', 307, (agent) => agent.compose(undici.interceptors.redirect({ maxRedirections: 1 }))],
    ] as [string, number, (agent: undici7.Dispatcher) => undici7.Dispatcher][]) {
      async function repeatOnAnothersSocket(t: TestContext, run: <T>(fn: () => T) => T) {
        const [server, dispatcher, opener] = [await manualServer(t), repeating(bindAgent(t)), openScope()];
        const opened = opener.run(() => read(server.url, dispatcher));
        const first = await server.next();
        first.response.end();
        await opened;
        const body = run(() => read(server.url, dispatcher));
        const refused = await server.next();
        assert.equal(refused.port, first.port);
        refused.response.writeHead(status, { location: '/again' }).end();
        return { opener, body, repeated: await server.next() };
      }

      for (const inScope of [true, false]) {
        const caller = inScope ? 'another scope' : 'no scope';
        it(
          `${title}: a request from ${caller} outlives the scope that opened its socket`,
          MAY_HANG,
          async (t) => {
            const { opener, body, repeated } = await repeatOnAnothersSocket(
              t,
              inScope ? openScope().run : (fn) => fn(),
            );
            opener.abort();
            repeated.response.end('whole');
            assert.equal(await body, 'whole');
          },
        );
      }

      it(`${title}: a repeated request stops with its own scope`, MAY_HANG, async (t) => {
        const scope = openScope();
        const { body, repeated } = await repeatOnAnothersSocket(t, scope.run);
        scope.abort();
        assert.equal(await failure(body), scope.reason);
        await repeated.closed;
      });
    }

    it('a request that waits in a pool of its own outlives the one before it', MAY_HANG, async (t) => {
      bind(t);
      const [server, scope] = [await manualServer(t), openScope()];
      const pool = new undici.Pool(server.url, { connections: 1 });
      const first = failure(scope.run(() => read(server.url, pool)));
      const second = read(server.url, pool);
      await server.next();
      scope.abort();
      assert.equal((await first).cause, scope.reason);
      (await server.next()).response.end('whole');
      assert.equal(await second, 'whole');
    });

    it('an ignored origin is left alone, whatever the dispatcher', MAY_HANG, async (t) => {
      const [server, scope] = [await manualServer(t), openScope()];
      bindAgent(t);
      bind(t, { ignore: [server.url] });
      const bodies = scope.run(() => Promise.all([read(server.url), read(server.url, new undici.Agent())]));
      const visits = [await server.next(), await server.next()];
      scope.abort();
      await turn();
      for (const { response } of visits) response.end('whole');
      assert.deepEqual(await bodies, ['whole', 'whole']);
    });
  });
}
