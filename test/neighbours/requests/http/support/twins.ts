import assert from 'node:assert/strict';
import type { RequestOptions } from 'node:http';
import type { Socket } from 'node:net';
import { it, type TestContext } from 'node:test';
import { GatewayTimeoutException } from '@nestjs/common';
import { MAY_HANG } from '../../../support/twins.js';
import { PLATFORMS, startApp, until, type AppOptions } from '../../nest.js';
import { Client } from './client.js';
import { LIMIT, takeClock } from './clock.js';
import { onCrash } from './crashes.js';
import { turns, type Hold } from './hold.js';
import { NaiveFilter } from './naive-filter.js';

type Platform = (typeof PLATFORMS)[number];

interface Options extends AppOptions {
  /** Installs a naive catch-all filter, whose errors are in `caught`. */
  filter?: boolean;
}

/** Node's response: Express's is one, Fastify's holds one. */
export const rawOf = (response: any) => response.raw ?? response;

function twinOf(t: TestContext, platform: Platform, ours: boolean) {
  const { passLimit } = takeClock(t);

  async function start(controller: new () => unknown, { filter, setup, timebox, ...rest }: Options = {}) {
    const caught: any[] = [];
    const server = await startApp(t, {
      ...rest,
      platform,
      controllers: [controller],
      timebox: ours && (timebox ?? { requestTimeout: LIMIT }),
      setup: (app) => {
        if (filter) app.useGlobalFilters(new NaiveFilter((error) => caught.push(error)));
        return setup?.(app);
      },
    });
    const sockets = new Set<Socket>();
    server.app.getHttpServer().on('connection', (socket: Socket) => {
      sockets.add(socket.on('close', () => sockets.delete(socket)));
    });
    return {
      ...server,
      caught,
      send: (path = '/', options?: RequestOptions) => {
        const client = new Client(server.url + path, options);
        client.request.end();
        return client;
      },
      /** Resolves when the server has seen it. */
      leave: async (client: Client) => {
        const open = sockets.size;
        client.leave();
        await until(() => sockets.size < open || open === 0);
        await turns();
      },
      /** Asserts the outcome of the only request. Plain Nest counts nothing. */
      assertCounted: async (outcome: string) => {
        if (!ours) return;
        await until(() => server.metric('requests_total'));
        assert.equal(await server.metric('requests_total'), 1);
        assert.equal(await server.metric('requests_total', { outcome }), 1, `not counted as ${outcome}`);
      },
    };
  }

  /** The limit passes while the server waits there. Plain Nest has no limit, so there the wait fails. */
  async function timeOut(hold: Hold) {
    await hold.reached;
    if (ours) passLimit();
    else hold.fail(new GatewayTimeoutException());
  }

  return { t, platform, ours, start, passLimit, timeOut };
}

export type Twin = ReturnType<typeof twinOf>;

/** Runs one scenario on each platform, on plain Nest and with the module. In each the process must live. */
export function twins(
  title: string,
  scenario: (twin: Twin) => Promise<void>,
  platforms: readonly Platform[] = PLATFORMS,
) {
  for (const platform of platforms) {
    for (const ours of [false, true]) {
      it(`${title} (${platform}, ${ours ? 'with the module' : 'plain'})`, MAY_HANG, async (t) => {
        const crashed = new Promise((_, reject) =>
          onCrash(t, (cause) => reject(new Error(`The process would have ended: ${cause}`, { cause }))),
        );
        await Promise.race([crashed, scenario(twinOf(t, platform, ours)).then(() => turns())]);
      });
    }
  }
}
