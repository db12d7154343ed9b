import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, describe, it, type TestContext } from 'node:test';
import { Catch, type ArgumentsHost, type Type } from '@nestjs/common';
import { APP_FILTER, BaseExceptionFilter } from '@nestjs/core';
import * as Sentry from '@sentry/nestjs';
import { SentryGlobalFilter, SentryModule } from '@sentry/nestjs/setup';
import { PLATFORMS, startApp, until, type AppOptions } from '../requests/nest.js';
import { MAY_HANG } from '../support/twins.js';
import { reportingFilter } from './reporting-filter.js';
import { Routes } from './routes.js';

const events: any[] = [];
Sentry.init({
  dsn: 'http://key@127.0.0.1/1',
  // Dedupe, one of them, would hide an error that is reported twice.
  defaultIntegrations: false,
  transport: () => ({
    async send([, items]) {
      for (const [{ type }, event] of items) if (type === 'event') events.push(event);
      return {};
    },
    flush: async () => true,
  }),
});
after(() => Sentry.close());

/** What Sentry has been sent since the last call. */
async function takeReports() {
  await Sentry.flush();
  return events
    .splice(0)
    .map(({ exception, fingerprint }) => ({ type: exception.values[0].type, fingerprint }));
}

@Catch()
class OwnFilter extends BaseExceptionFilter {
  @Sentry.SentryExceptionCaptured()
  override catch(error: unknown, host: ArgumentsHost) {
    super.catch(error, host);
  }
}

/** With no filter, the application has no Sentry. */
async function start(t: TestContext, platform: AppOptions['platform'], filter?: Type) {
  const sentry = filter && {
    imports: [SentryModule.forRoot()],
    providers: [{ provide: APP_FILTER, useClass: filter }],
  };
  const timebox = { requestTimeout: 300 };
  const app = await startApp(t, { platform, timebox, controllers: [Routes], ...sentry });
  await takeReports();
  async function get(path: string) {
    const response = await fetch(`${app.url}/${path}`);
    const { date, ...headers } = Object.fromEntries(response.headers);
    return { status: response.status, headers, body: await response.text() };
  }
  return { ...app, get };
}

const timeout = (operation: string) => ({ type: 'TimeoutError', fingerprint: ['TIMEOUT', operation] });
const refusal = (name: string) => ({
  type: 'CircuitOpenError',
  fingerprint: ['CIRCUIT_OPEN', `The circuit ${name} is open`],
});
const BUG = { type: 'Error', fingerprint: undefined };

const REPORTED = [
  ['any other error', 'bug', BUG],
  ['a request past requestTimeout', 'undecorated', timeout('Routes.undecorated')],
  ['a handler past its own limit', 'decorated', timeout('Routes.decorated')],
  ['a call whose every attempt timed out', 'retried', timeout('Routes.lookUp')],
  ['a timeout in a guard', 'slow-guard', timeout('SlowGuard.canActivate')],
  ['a refusal', 'refused', refusal('prices')],
] as const;

for (const [name, Base] of Object.entries({ SentryGlobalFilter, '@SentryExceptionCaptured': OwnFilter })) {
  describe(`${name} alone`, () => {
    it("reports an error, but not a handler's timeout or refusal", MAY_HANG, async (t) => {
      const { get } = await start(t, 'express', Base);
      const statuses = [];
      for (const path of ['bug', 'undecorated', 'decorated', 'refused'])
        statuses.push((await get(path)).status);
      assert.deepEqual(statuses, [500, 504, 504, 503]);
      assert.deepEqual(await takeReports(), [BUG]);
    });

    it("reports a guard's timeout ungrouped, and answers it with a 500", MAY_HANG, async (t) => {
      const { get } = await start(t, 'express', Base);
      assert.equal((await get('slow-guard')).status, 500);
      assert.deepEqual(await takeReports(), [{ type: 'TimeoutError', fingerprint: undefined }]);
    });
  });

  for (const platform of PLATFORMS) {
    describe(`the reporting filter on ${name} and ${platform}`, () => {
      const filter = reportingFilter(Base);

      for (const [what, path, report] of REPORTED) {
        it(`reports ${what} once, and answers as without Sentry`, MAY_HANG, async (t) => {
          const expected = await (await start(t, platform)).get(path);
          const { get } = await start(t, platform, filter);
          assert.deepEqual(await get(path), expected);
          assert.deepEqual(await takeReports(), [report]);
        });
      }

      it("reports a guard's refusal once, and keeps its status and body", MAY_HANG, async (t) => {
        const expected = await (await start(t, platform)).get('refused-guard');
        const { get } = await start(t, platform, filter);
        const { status, body } = await get('refused-guard');
        assert.deepEqual({ status, body }, { status: 503, body: expected.body });
        assert.deepEqual(await takeReports(), [refusal('sessions')]);
      });

      it('does not report a timeout that a fallback makes up for', MAY_HANG, async (t) => {
        const { get } = await start(t, platform, filter);
        assert.equal((await get('recovered')).body, 'stale');
        assert.deepEqual(await takeReports(), []);
      });

      it('does not report a client that leaves', MAY_HANG, async (t) => {
        const { app, url, metric } = await start(t, platform, filter);
        const { waiter } = app.get(Routes);
        const [began, aborted] = [once(waiter, 'began'), once(waiter, 'aborted')];
        const client = new AbortController();
        const left = assert.rejects(fetch(`${url}/waiting`, { signal: client.signal }));
        await began;
        client.abort();
        await Promise.all([left, aborted]);
        await until(() => metric('requests_total', { outcome: 'cancelled' }));
        assert.deepEqual(await takeReports(), []);
      });
    });
  }
}
