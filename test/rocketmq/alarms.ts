import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { afterAll, expect, it } from '@jest/globals';
import { freePort } from '../support/free-port.js';
import { ENDPOINT } from '../support/rocketmq.js';
import { freshPlace, NORMAL_TOPIC } from './places.js';
import { closeProbes, openProbe, waitFor } from './probe.js';

const HOUR = 3_600_000;

function startChild(settings: object, env: object = {}) {
  const script = fileURLToPath(new URL('child.mjs', import.meta.url));
  const child = spawn(process.execPath, [script, JSON.stringify(settings)], {
    env: { ...process.env, ...env },
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += String(chunk)));
  const ended = once(child, 'close');
  return {
    child,
    ended,
    output: () => output,
    printed: (text: string) => waitFor(() => output.includes(text)),
  };
}

/** Answers as a store does: with the time that is left. */
function dueIn(ms: number) {
  const due = performance.now() + ms;
  return { due, left: () => (performance.now() < due ? due - performance.now() : undefined) };
}

/** The alarms alone, with no sweep to hide a fault. The tests mostly wait, so they run side by side, longest first. */
export function alarmsAlone(): void {
  afterAll(closeProbes);

  it.concurrent('keeps a message from others while its handler outlasts the invisible time', async () => {
    const a = openProbe(freshPlace(), {
      answer: (message) => (message === 'slow' ? delay(17_000) : undefined),
    });
    await a.schedule('slow');
    await waitFor(() => a.times('slow').length > 0);
    await delay(18_000);
    expect([a.times('slow').length, a.reports]).toEqual([1, []]);
  });

  it.concurrent('delivers again what an instance held when it died, and not what was done', async () => {
    const options = freshPlace();
    const dying = startChild({ options, hangs: true });
    await dying.printed('delivered own').finally(() => dying.child.kill('SIGKILL'));
    const b = openProbe(options);
    await b.schedule('done');
    await waitFor(() => b.times('own').length > 0 && b.times('done').length > 0);
    await delay(b.times('done')[0] + 16_000 - performance.now());
    expect(b.times('done')).toHaveLength(1);
  });

  it.concurrent('takes a long delay in steps, which two groups on one topic do not multiply', async () => {
    const options = { ...freshPlace(), maxDelay: '1s' };
    let alarm = dueIn(HOUR);
    const answer = (message: string) => (message === 'far' ? alarm.left() : undefined);
    const groups = [options, { ...options, consumerGroup: freshPlace().consumerGroup }];
    const probes = groups.map((group) => openProbe(group, { answer }));
    await Promise.all(probes.map((probe) => probe.connected()));
    alarm = dueIn(8000);
    await probes[0].schedule('far', 8000);
    await waitFor(() => probes.every((probe) => probe.times('far').some((at) => at >= alarm.due)));
    await delay(1500);
    for (const probe of probes) {
      expect(probe.times('far').filter((at) => at < alarm.due - 1500).length).toBeGreaterThanOrEqual(2);
      expect(probe.times('far').filter((at) => at >= alarm.due)).toHaveLength(1);
    }
  });

  it.concurrent('delivers on time, and lets an early message wait without spinning', async () => {
    const alarms = new Map<string, ReturnType<typeof dueIn>>();
    const a = openProbe(freshPlace(), { answer: (message) => alarms.get(message)?.left() });
    await a.connected();
    for (let ms = 3000; ms < 5000; ms += 100) {
      alarms.set(`${ms}`, dueIn(ms));
      await a.schedule(`${ms}`, ms);
    }
    await a.schedule('in a year', 365 * 24 * HOUR);
    await waitFor(() => [...alarms].every(([message, { due }]) => a.times(message).some((at) => at >= due)));
    for (const [message, { due }] of alarms) {
      expect(a.times(message).length).toBeLessThanOrEqual(3);
      expect(a.times(message)[0] - due).toBeGreaterThan(-2500);
      expect(a.times(message).at(-1)! - due).toBeLessThan(2500);
    }
    expect([a.times('in a year'), a.reports]).toEqual([[], []]);
  });

  it.concurrent(
    "goes by the broker's clock once a message shows that its own is an hour behind",
    async () => {
      const behind = startChild({ options: freshPlace(), skew: -HOUR });
      await behind.printed('delivered own');
      await delay(2500);
      behind.child.stdin.end();
      await behind.ended;
      expect(behind.output().match(/delivered/g)).toHaveLength(1);
    },
  );

  it.concurrent('passes a message on to the instance with its store and kind, of any text', async () => {
    const options = freshPlace();
    const text = '日本 || * \0 \ud800';
    const a = openProbe(options, { store: 'a', kinds: [text] });
    const b = openProbe(options, { store: 'b', kinds: [text] });
    await Promise.all([a.connected(), b.connected()]);
    const expected = (store: string) => [0, 1, 2, 3, 4].map((n) => `${store}${n}${text}`);
    for (const message of expected('a')) await a.schedule(message);
    for (const message of expected('b')) await b.schedule(message);
    const got = () =>
      [a, b].map(({ seen }) => seen.map((it) => it.message).filter((it) => it.endsWith(text)));
    // Which instance receives is chance, and a message that strays too often is left to the sweep.
    await waitFor(() => got().every((messages) => messages.length >= 4));
    expect(expected('a')).toEqual(expect.arrayContaining(got()[0]));
    expect(expected('b')).toEqual(expect.arrayContaining(got()[1]));
  });

  it.concurrent('lets no slow kind hold up another, and loses nothing of its backlog', async () => {
    let release!: () => void;
    const gate = new Promise<void>((resolve) => (release = resolve));
    const a = openProbe(freshPlace(), {
      kinds: ['quick', 'slow'],
      concurrency: 2,
      answer: (_, kind) => (kind === 'slow' ? gate : undefined),
    });
    const slow = () => a.seen.filter(({ kind }) => kind === 'slow').map(({ message }) => message);
    await a.connected();
    for (let n = 0; n < 300; n++) await a.schedule(`${n}`, 0, 'slow');
    await a.schedule('behind them', 2000);
    await waitFor(() => a.times('behind them').length > 0);
    expect(slow()).toHaveLength(2);
    release();
    await waitFor(() => new Set(slow()).size === 300);
  });

  it.concurrent.each([
    ['a missing topic', { topic: 'absent' }, /topic 'absent'.*No topic route/],
    ['a topic of another type', { topic: NORMAL_TOPIC }, /not of type DELAY/],
    ['a missing group', { consumerGroup: 'absent' }, /group not found: absent/],
  ])('reports %s', async (_, wrong, cause) => {
    const credentials = { accessKey: 'name', accessSecret: 'hush' };
    const a = openProbe({ ...freshPlace(), credentials, ...wrong });
    await a.schedule('1');
    await waitFor(() => a.reports.length > 0).finally(a.close);
    expect(a.reports[0]).toMatch(cause);
    expect(a.reports[0]).not.toContain('hush');
  });

  it.concurrent('reports a wrong endpoint, bounds what waits, and goes on to the next endpoint', async () => {
    const a = openProbe({ ...freshPlace(), endpoints: `127.0.0.1:${await freePort()}` }, { kinds: [] });
    const b = openProbe({ ...freshPlace(), endpoints: `127.0.0.1:${await freePort()};${ENDPOINT}` });
    await b.schedule('kept');
    for (let n = 0; n <= 10_000; n++) await a.schedule(`${n}`);
    expect(a.reports).toEqual([expect.stringContaining('10000 alarms wait already')]);
    await a.close();
    await waitFor(() => b.times('kept').length > 0);
    expect(b.reports[0]).toContain('ECONNREFUSED');
  });

  it.concurrent.each([
    ['in a poll', 'delivered own', false],
    ['at a server that never answers', 'opened', true],
  ])('closes promptly %s, lets the process exit, and writes no log', async (_, sign, isSilent) => {
    const home = await mkdtemp(join(tmpdir(), 'timebox-home-'));
    const silent = createServer((socket) => socket.on('error', () => undefined).resume()).listen(
      0,
      '127.0.0.1',
    );
    await once(silent, 'listening');
    const endpoints = isSilent ? `127.0.0.1:${(silent.address() as AddressInfo).port}` : ENDPOINT;
    const { child, ended, output, printed } = startChild(
      { options: { ...freshPlace(), endpoints } },
      { HOME: home },
    );
    try {
      await Promise.all([printed(sign), isSilent && once(silent, 'connection')]);
      child.stdin.end();
      // Less than a poll or a request may last.
      expect(await Promise.race([ended, delay(3000, 'alive', { ref: false })])).toEqual([0, null]);
      expect(Number(/closed in (\d+)/.exec(output())?.[1])).toBeLessThan(1000);
      expect(await readdir(home)).toEqual([]);
    } finally {
      child.kill('SIGKILL');
      silent.close();
      await rm(home, { recursive: true });
    }
  });
}
