import { afterEach, describe, expect, it } from '@jest/globals';
import { Controller, Get, Headers, Injectable, Module, Scope } from '@nestjs/common';
import { Kysely, PostgresDialect, sql } from 'kysely';
import { detach, sleep, TimeboxConfigError, withTimeout } from 'nestjs-timebox';
import { bindClient, TimeboxBindModule, type TimeboxBindOptions } from 'nestjs-timebox/bind';
import pg from 'pg';
import { type AppOptions, closeApps, startApp } from '../support/app.js';

@Controller()
class Upstream {
  @Get('hang')
  hang() {
    return detach(() => sleep(300));
  }

  @Get('left')
  left(@Headers('x-timeout-ms') left?: string) {
    return left ?? 'none';
  }
}

const start = (bind?: TimeboxBindOptions, options: AppOptions = {}) =>
  startApp({ imports: [TimeboxBindModule.forRoot(bind)], controllers: [Upstream], ...options });

/** Whether a timeout fails a request. */
async function stopsRequests(url: string) {
  let request!: Promise<unknown>;
  await withTimeout(20, () => (request = fetch(`${url}/hang`).then((response) => response.text()))).catch(
    () => undefined,
  );
  return request.then(
    () => false,
    () => true,
  );
}

const isBound = (pool: pg.Pool) => Object.hasOwn(pool, 'connect');
const provide = (value: unknown) => ({ provide: Symbol('value'), useFactory: () => value });

afterEach(closeApps);

describe('TimeboxBindModule', () => {
  it('binds requests and pools until the application closes', async () => {
    const pool = new pg.Pool();
    const { url } = await startApp({ controllers: [Upstream] });
    const { close } = await start({}, { providers: [provide(pool)] });
    expect([await stopsRequests(url), isBound(pool)]).toEqual([true, true]);
    await close();
    expect([await stopsRequests(url), isBound(pool)]).toEqual([false, false]);
  });

  it.each([
    [{ http: false }, {}, [false, true]],
    [{ sql: false }, {}, [true, false]],
    [{ http: true, sql: true }, { enabled: false }, [false, false]],
  ])('takes %j, beside the options %j', async (bind, timebox, expected) => {
    const pool = new pg.Pool();
    const { url } = await start(bind, { timebox, providers: [provide(pool)] });
    expect([await stopsRequests(url), isBound(pool)]).toEqual(expected);
  });

  it('takes the options of bindAllHttp, from a factory or a class', async () => {
    const { url } = await startApp({ controllers: [Upstream] });
    const options = { http: { propagateTo: [url] } };
    @Injectable()
    class Settings {
      createTimeboxBindOptions = async () => options;
    }
    @Module({ providers: [Settings], exports: [Settings] })
    class SettingsModule {}
    const imports = [SettingsModule];
    const told = () => withTimeout('1m', async () => (await fetch(`${url}/left`)).text());

    for (const given of [
      {
        imports,
        inject: [Settings],
        useFactory: (settings: Settings) => settings.createTimeboxBindOptions(),
      },
      { useClass: Settings },
      { imports, useExisting: Settings },
    ]) {
      expect(await told()).toBe('none');
      const { close } = await startApp({ imports: [TimeboxBindModule.forRootAsync(given)] });
      expect(await told()).toMatch(/^\d+$/);
      await close();
    }
  });

  it.each([
    [{}, 'none'],
    [{ cleanUpTimeout: 0 }, 'refused'],
  ])('lets clean-up run unless cleanUpTimeout says otherwise: %j', async (timebox, expected) => {
    const { url } = await start({}, { timebox });
    let cleanUp!: Promise<string>;
    const method = () =>
      (cleanUp = sleep('1m')
        .then(String, async () => (await fetch(`${url}/left`)).text())
        .catch(() => 'refused'));
    await withTimeout(5, method).catch(() => undefined);
    expect(await cleanUp).toBe(expected);
  });

  it.each([
    [{ htp: true }, /^TimeboxBindModule.forRoot\(\) has the unknown option 'htp'/],
    [{ sql: 'false' }, /sql must be true, false or the options of bindPool/],
    [{ sql: { grace: '2h' } }, /^TimeboxBindModule.forRoot\(\): sql.grace must be/],
    [{ http: { propagateTo: ['stock'] } }, /^TimeboxBindModule.forRoot\(\): http.propagateTo\[0\] must be/],
  ])('stops the boot for %j', async (options, message) => {
    await expect(start(options as never)).rejects.toThrow(message);
  });

  it('stops the boot without TimeboxModule, or when imported twice', async () => {
    await expect(start({}, { timebox: false })).rejects.toThrow('needs TimeboxModule');
    const imports = [TimeboxBindModule.forRoot(), TimeboxBindModule.forRoot({ http: false })];
    await expect(startApp({ imports })).rejects.toThrow('imported twice');
  });

  it('reads no property of a proxy, and runs no getter', async () => {
    const reads: PropertyKey[] = [];
    let isWatching = false;
    const read = (_target: object, key: PropertyKey) => void (isWatching && reads.push(key));
    const { proxy: revoked, revoke } = Proxy.revocable({}, {});
    revoke();
    class Holder {
      strict = new Proxy({}, { get: read, has: (target, key) => Boolean(read(target, key)) });
      callable = new Proxy(() => undefined, { get: read });
      endless: object = new Proxy({}, { getPrototypeOf: () => this.endless });
      revoked = revoked;
      pool = new pg.Pool();
      constructor() {
        Object.defineProperty(this, 'lazy', { enumerable: true, get: () => read(this, 'lazy') });
      }
      get driver() {
        return read(this, 'driver');
      }
    }
    const holder = new Holder();
    await start({}, { providers: [provide(holder)], setup: () => (isWatching = true) });
    // Nest itself asks providers for their hooks, but not their fields.
    expect([reads, isBound(holder.pool)]).toEqual([[], true]);
  });

  it('binds the pool of a transient provider, and passes by a client that is made for each request', async () => {
    @Injectable({ scope: Scope.TRANSIENT })
    class Store {
      pool = new pg.Pool();
    }
    @Injectable({ scope: Scope.REQUEST })
    class TenantPool extends pg.Pool {}
    @Injectable()
    class Orders {
      constructor(readonly store: Store) {}
    }
    const { app, logs } = await start({}, { providers: [Store, TenantPool, Orders] });
    expect([isBound(app.get(Orders).store.pool), logs.warn]).toEqual([true, []]);
  });

  it("finds Kysely's pool under Jest's own module loader", async () => {
    const pool = new pg.Pool();
    await pool.end();
    const db = new Kysely({ dialect: new PostgresDialect({ pool }) });
    await start({}, { providers: [provide(db)] });
    await expect(sql`SELECT 1`.execute(db)).rejects.toThrow('after calling end');
    expect(isBound(pool)).toBe(true);
  });
});

describe('bindClient', () => {
  it.each([
    ['postgres://app:hunter2@db', /but is string$/],
    [{ password: 'hunter2' }, /but is an instance of Object$/],
    [undefined, /but is undefined$/],
  ])('says what it takes in place of %j, and shows no password', (client, message) => {
    const bind = () => bindClient(client as never);
    expect(bind).toThrow(TimeboxConfigError);
    expect(bind).toThrow(message);
  });

  it('names a wrong option, and then binds nothing', () => {
    const pool = new pg.Pool();
    expect(() => bindClient(pool, { grace: 0 })).toThrow(/^bindClient\(\): grace must be/);
    expect(isBound(pool)).toBe(false);
  });
});
