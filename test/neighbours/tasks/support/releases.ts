import { after, before } from 'node:test';
import { Redis } from 'ioredis';
import { eventually } from '../../../support/eventually.js';
import { startRedis, type TestRedis } from '../../../support/redis.js';
import { startRemote, type Remote, type RemoteOptions } from '../../../tasks/remote.js';

const LIBRARIES = { old: 'nestjs-timebox-released', new: 'nestjs-timebox' };
export const RELEASES = ['old', 'new'] as const;
export const PAIRS = [
  ['old', 'new'],
  ['new', 'old'],
] as const;
/** The ms by which a handler may be late on a busy machine. */
export const SLACK = 6000;

export type Release = keyof typeof LIBRARIES;

export const runsOf = (kind: string, id: string, ...all: Remote[]) =>
  all.flatMap(({ runs }) => runs).filter((run) => run.kind === kind && run.id === id);
export const firstRun = (kind: string, id: string, ...all: Remote[]) =>
  eventually(() => runsOf(kind, id, ...all)[0]);

/** A server for the suite, and instances of either release on it. */
export function useReleases() {
  let server: TestRedis;
  const booted: Promise<Remote>[] = [];
  const context = {
    admin: undefined as unknown as Redis,
    boot(release: Release, options: Partial<RemoteOptions>): Promise<Remote> {
      booted.push(
        startRemote({ connection: server.url, library: LIBRARIES[release], recoverAfter: '6s', ...options }),
      );
      return booted.at(-1)!;
    },
  };
  before(async () => {
    server = await startRedis();
    context.admin = new Redis(server.url);
  });
  after(async () => {
    await Promise.allSettled(booted.map(async (remote) => (await remote).kill()));
    context.admin.disconnect();
    await server.close();
  });
  return context;
}
