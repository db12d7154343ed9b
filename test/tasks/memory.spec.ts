import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { TimeboxConfigError } from 'nestjs-timebox';
import { memoryTaskStore, OnTaskTimeout, TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';
import { closeApps, startApp } from '../support/app.js';
import { series } from '../support/metrics.js';
import { storeContract } from './contract.js';
import { startInstance } from './instance.js';

const LONG = { timeout: '1h' };

afterEach(closeApps);

describe('the memory store', () => {
  storeContract(() => memoryTaskStore());

  it('is the default, and says what it loses and which kind has no handler', async () => {
    const { tasks, logs } = await startInstance({});
    await tasks.start('ordr', '1', LONG);
    expect(logs.warn).toEqual([
      expect.stringContaining('a restart loses them'),
      expect.stringContaining("'ordr' has no @OnTaskTimeout"),
    ]);
  });

  it('counts the timeouts of a kind that nobody handles', async () => {
    jest.useFakeTimers({ advanceTimers: true, doNotFake: ['nextTick', 'setImmediate'] });
    try {
      const { tasks, metric } = await startInstance({}, { kinds: [] });
      await tasks.start('orphan', 'due', { timeout: 1 });
      await tasks.start('orphan', 'distant', LONG);
      await jest.advanceTimersByTimeAsync(11_000);
      expect(await metric('task_overdue', { kind: 'orphan' })).toBe(1);
    } finally {
      jest.useRealTimers();
    }
  });

  it('forgets ended tasks to make room, and never running ones', async () => {
    const { tasks, metric } = await startInstance({ store: memoryTaskStore({ maxTasks: 2 }) });
    for (const id of 'ab') await tasks.start('order', id, LONG);
    await expect(tasks.start('order', 'c', LONG)).rejects.toMatchObject({ code: 'FULL' });
    await tasks.complete('order', 'b');
    expect(await tasks.start('order', 'c', LONG)).toBe(true);
    expect([await tasks.status('order', 'a'), await tasks.status('order', 'b')]).toEqual([
      'running',
      undefined,
    ]);
    expect(await metric('task_store_errors_total', { reason: 'full' })).toBe(1);
  });
});

describe('bad input', () => {
  const cycle: any = { a: {} };
  cycle.a.b = cycle;
  const nested = (depth: number, width = 1) => {
    let value: unknown = 0;
    for (let level = 0; level < depth; level++) value = Array(width).fill(value);
    return value;
  };

  it.each(
    [
      [{ b: { c: 1 }, a: [1, new Set()] }, "data['a'][1] must be JSON"],
      [{ at: new Date(NaN) }, 'but is Invalid Date'],
      [[new URLSearchParams('a=1')], 'data[0] must be JSON'],
      [() => 1, 'data must be JSON'],
      [{ cause: new Error('no') }, "data['cause'] must be JSON"],
      [NaN, 'but is NaN'],
      [[1n], 'but is 1n'],
      [new Map(), 'but is Map'],
      [cycle, "data['a']['b'] must be JSON, but is a cycle"],
      [nested(65), 'nested more than 64'],
      [nested(60, 2), 'over maxDataBytes'],
      ['é'.repeat(32_768), 'over maxDataBytes, which is 65536'],
    ].map(([data, message]) => ({ data, message })),
  )('refuses data with: $message', async ({ data, message }) => {
    const { tasks } = await startInstance({});
    await expect(tasks.start('order', '1', { ...LONG, data })).rejects.toThrow(message);
    expect(await tasks.status('order', '1')).toBeUndefined();
  });

  it('refuses names, timeouts and pages that are out of range', async () => {
    const tasks: any = (await startInstance({})).tasks;
    await expect(tasks.start('order', 7, LONG)).rejects.toThrow('id must be text of 1 to 512 characters');
    await expect(tasks.status('k'.repeat(129), '1')).rejects.toThrow('kind must be text of 1 to 128');
    for (const timeout of [undefined, 0, Infinity, 'soon', '11y'])
      await expect(tasks.start('order', '1', { timeout })).rejects.toBeInstanceOf(TimeboxConfigError);
    await expect(tasks.listFailed('order', { limit: 1001 })).rejects.toThrow('from 1 to 1000');
  });

  it('refuses the 1,001st kind, which bounds the labels', async () => {
    const { tasks, registry } = await startInstance({}, { kinds: [] });
    for (let kind = 0; kind < 1000; kind++) await tasks.start(`${kind}`, '1', LONG);
    await expect(tasks.start('more', '1', LONG)).rejects.toThrow('at most 1000');
    expect(await series(registry, 'timebox_task_starts_total')).toHaveLength(1000);
  });
});

describe('the module', () => {
  it('takes its options from a factory', async () => {
    const { app } = await startApp({
      imports: [TaskTimeoutsModule.forRootAsync({ useFactory: async () => ({ maxDataBytes: 2 }) })],
    });
    await expect(app.get(TaskTimeouts).start('k', '1', { ...LONG, data: 100 })).rejects.toThrow('2 bytes');
  });

  it('stops the boot for what could never work', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest {
      @OnTaskTimeout('order')
      compensate() {}
    }
    const imports = [TaskTimeoutsModule.forRoot()];
    await expect(startApp({ imports, timebox: false })).rejects.toThrow('needs TimeboxModule');
    await expect(startApp({ imports, providers: [PerRequest] })).rejects.toThrow('needs a singleton');
    await expect(startInstance({}, { kinds: ['a', 'a'] })).rejects.toThrow('has two handlers');
    await expect(startInstance({ store: 'redis' as any })).rejects.toThrow('store must be a task store');
  });
});
