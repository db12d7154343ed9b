import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { describe, expect, it } from '@jest/globals';
import {
  detach,
  Monitor,
  Retryable,
  sleep,
  Timeout,
  type CallTree,
  type CallTreeEvent,
} from 'nestjs-timebox';
import { KINDS, settle, subject, useApplication } from '../support/kinds.js';

describe('a call tree', () => {
  const app = useApplication();
  const events = () => app.events.filter((event): event is CallTreeEvent => event.type === 'call-tree');
  const step = (name: string, ms: number) => app.service.run({ name }, async () => sleep(ms));
  const outline = ({ operation, children }: CallTree): unknown => [operation, ...children.map(outline)];

  describe.each(KINDS)('beneath a method that returns: $name', (kind) => {
    it('gives total and own time and share, with overlapping calls counted once', async () => {
      const call = subject(kind, [Monitor({ slowerThan: 500 })], async () => {
        await sleep(50);
        await Promise.all([step('a', 100), step('b', 250)]);
        await step('c', 700);
      });
      await settle(call());
      expect(events()).toMatchObject([
        {
          slow: true,
          tree: {
            operation: 'Subject.call',
            totalMs: 1000,
            ownMs: 50,
            share: 1,
            outcome: 'success',
            children: [
              { operation: 'Timebox.a', startMs: 50, totalMs: 100, ownMs: 100, share: 0.1 },
              { operation: 'Timebox.b', startMs: 50, totalMs: 250, share: 0.25 },
              { operation: 'Timebox.c', startMs: 300, totalMs: 700, share: 0.7 },
            ],
          },
        },
      ]);
    });

    it('shows a call beneath it once, with its attempts and outcome', async () => {
      const inner = subject(
        kind,
        [Timeout(100), Retryable({ delay: 10, jitter: 'none', maxAttempts: 2 })],
        () => step('leaf', 500),
      );
      await settle(app.service.run({ monitor: {} }, async () => inner()));
      const [{ tree, slow }] = events();
      expect(slow).toBe(false);
      expect(tree).toMatchObject({
        outcome: 'error',
        children: [
          {
            attempts: 2,
            outcome: 'timeout',
            totalMs: 210,
            ownMs: 10,
            children: [{ outcome: 'cancelled' }, { outcome: 'cancelled' }],
          },
        ],
      });
    });
  });

  it('keeps concurrent monitored calls apart', async () => {
    const call = (name: string, ms: number) =>
      app.service.run({ name, monitor: {} }, async () => {
        await step(`${name}1`, ms);
        await step(`${name}2`, ms);
      });
    await settle(Promise.all([call('x', 30), call('y', 20)]));
    expect(events().map(({ tree }) => outline(tree))).toEqual([
      ['Timebox.y', ['Timebox.y1'], ['Timebox.y2']],
      ['Timebox.x', ['Timebox.x1'], ['Timebox.x2']],
    ]);
  });

  it('keeps maxNodes calls, counts the rest, and still knows its own time', async () => {
    const call = app.service.run({ monitor: { maxNodes: 3 } }, async () => {
      for (let index = 0; index < 50; index++) await step('row', 10);
      await sleep(7);
    });
    await settle(call);
    const [{ tree }] = events();
    expect(tree).toMatchObject({ totalMs: 507, ownMs: 7, omitted: 48, children: [{}, {}] });
  });

  it('marks a call that outlives it as running, and leaves detached work out', async () => {
    const call = app.service.run({ monitor: {} }, async () => {
      void step('forgotten', 900);
      void detach(() => step('detached', 900));
      await sleep(100);
    });
    await settle(call);
    expect(events()[0].tree).toMatchObject({
      ownMs: 0,
      children: [{ operation: 'Timebox.forgotten', outcome: 'running', totalMs: 100 }],
    });
  });

  it('comes for a monitored call beneath another as well', async () => {
    const inner = () => app.service.run({ name: 'inner', monitor: {} }, async () => step('leaf', 10));
    await settle(app.service.run({ name: 'outer', monitor: {} }, async () => inner()));
    expect(events().map(({ tree }) => outline(tree))).toEqual([
      ['Timebox.inner', ['Timebox.leaf']],
      ['Timebox.outer', ['Timebox.inner', ['Timebox.leaf']]],
    ]);
  });

  it('is not recorded without @Monitor', async () => {
    await settle(app.service.run({ timeout: 100 }, async () => step('leaf', 10)));
    expect(events()).toEqual([]);
  });

  it('goes to the diagnostics channel, like every event', async () => {
    const published: unknown[] = [];
    const listener = (event: unknown) => published.push(event);
    subscribe('nestjs-timebox', listener);
    await settle(app.service.run({ monitor: {}, timeout: 5 }, async () => sleep(10)));
    unsubscribe('nestjs-timebox', listener);
    expect(published).toMatchObject([{ type: 'timeout' }, { type: 'call-tree' }]);
    expect(published).toEqual(app.events);
  });

  it('counts the calls beneath one that was left out, and gives a monitored one its own tree', async () => {
    const inner = () =>
      app.service.run({ name: 'inner', monitor: { maxNodes: 2 } }, async () =>
        Promise.all([step('a', 1), step('b', 1)]),
      );
    const call = app.service.run({ name: 'outer', monitor: { maxNodes: 1 } }, async () => {
      await app.service.run({ name: 'middle' }, async () => step('leaf', 1));
      await inner();
    });
    await settle(call);
    expect(events().map(({ tree }) => [outline(tree), tree.omitted])).toEqual([
      [['Timebox.inner', ['Timebox.a']], 1],
      [['Timebox.outer'], 3],
    ]);
  });

  it('is not slow at exactly slowerThan, and has a whole share when it takes no time', async () => {
    await app.service.run({ monitor: { slowerThan: 0 } }, async () => 1);
    expect(events()).toMatchObject([{ slow: false, tree: { totalMs: 0, share: 1 } }]);
  });

  it('measures from its own start, whenever that is', async () => {
    await settle(sleep(5000));
    const call = app.service.run({ monitor: {} }, async () => {
      await sleep(10);
      void step('forgotten', 900);
      await sleep(30);
    });
    await settle(call);
    expect(events()[0].tree).toMatchObject({
      startMs: 0,
      ownMs: 10,
      children: [{ startMs: 10, share: 0.75 }],
    });
  });

  it('spends no node and omits no call for building a stream', async () => {
    const streams = () => subject(KINDS[2], [Timeout(100)], () => 1)();
    await settle(app.service.run({ monitor: { maxNodes: 2 } }, async () => streams().then(streams)));
    expect(events()[0].tree).toMatchObject({ children: [{ outcome: 'success' }], omitted: 1 });
  });
});
