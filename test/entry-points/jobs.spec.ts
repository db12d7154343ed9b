import { setTimeout as delay } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, describe, expect, it } from '@jest/globals';
import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import { Injectable } from '@nestjs/common';
import { Cron, Interval, ScheduleModule } from '@nestjs/schedule';
import type { Job, Queue } from 'bullmq';
import {
  currentSignal,
  NoTimeout,
  remainingTime,
  sleep,
  Timeout,
  TimeoutError,
  withTimeout,
} from 'nestjs-timebox';
import { closeApps, startApp, until } from '../support/app.js';
import { describeWith } from '../support/binaries.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { hang, signals } from './work.js';

afterEach(async () => {
  await closeApps();
  signals.length = 0;
});

describeWith('redis-server')('a BullMQ processor', () => {
  let redis: TestRedis;
  beforeAll(async () => void (redis = await startRedis()));
  afterAll(() => redis.close());

  @Processor('mail')
  @Timeout(500)
  class Mail extends WorkerHost {
    lateResults = 0;

    async process(job: Job) {
      signals.push(currentSignal());
      if (job.name === 'quick' || job.attemptsMade > 0) return sleep(40).then(() => 'sent');
      await delay(700);
      this.lateResults++;
      return 'late';
    }
  }

  async function start() {
    const app = await startApp({
      imports: [
        BullModule.forRoot({ connection: { host: redis.host, port: redis.port } }),
        BullModule.registerQueue({ name: 'mail' }),
      ],
      providers: [Mail],
      timebox: { requestTimeout: 10 },
    });
    const queue = app.app.get<Queue>(getQueueToken('mail'));
    const stored = (job: Job) => queue.getJob(job.id as string);
    return { app, queue, stored, mail: app.app.get(Mail) };
  }

  it('fails the job at the limit, and ignores its late result', async () => {
    const { app, queue, stored, mail } = await start();
    const failure = new Promise((resolve) => mail.worker.once('failed', (_job, error) => resolve(error)));
    const job = await queue.add('stuck', {});
    expect(await failure).toBeInstanceOf(TimeoutError);
    expect(signals[0].aborted).toBe(true);
    await until(() => mail.lateResults);
    expect(await job.getState()).toBe('failed');
    expect(await stored(job)).toMatchObject({
      failedReason: 'TIMEOUT: The job timed out',
      returnvalue: null,
    });
    expect(
      await app.metric('requests_total', { transport: 'bullmq', route: 'mail', outcome: 'timeout' }),
    ).toBe(1);
    expect(await app.metric('requests_total')).toBe(1);
  });

  it("gives the queue's next attempt a fresh scope, with no requestTimeout", async () => {
    const { app, queue, stored, mail } = await start();
    const job = await queue.add('stuck', {}, { attempts: 2 });
    await until(async () => mail.lateResults && (await job.isCompleted()));
    expect((await stored(job))?.returnvalue).toBe('sent');
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
    expect(await app.metric('requests_total', { outcome: 'success' })).toBe(1);
  });
});

describe('a scheduled job', () => {
  it('stops at its limit, is logged by name, and runs again', async () => {
    @Injectable()
    class Reports {
      @Cron('* * * * * *')
      @Timeout(20)
      nightly() {
        return hang();
      }

      @Timeout(20)
      @Interval(50)
      poll() {
        return hang();
      }
    }
    const app = await startApp({ imports: [ScheduleModule.forRoot()], providers: [Reports] });
    const timeouts = async (method: string, route: string) =>
      (await app.metric('requests_total', { transport: 'schedule', method, route, outcome: 'timeout' })) ?? 0;
    await until(async () => (await timeouts('cron', 'Reports.nightly')) > 0);
    await until(async () => (await timeouts('interval', 'Reports.poll')) > 1);
    expect(signals[0].reason).toBeInstanceOf(TimeoutError);
    expect(app.logs.error).toContain('TimeoutError: Reports.nightly timed out after 20 ms');
  });

  it('has neither requestTimeout nor the deadline of the scope that started its timer', async () => {
    const left: number[] = [];
    @Injectable()
    class Poller {
      @Interval(10)
      @NoTimeout()
      poll() {
        left.push(remainingTime());
      }
    }
    await withTimeout('20s', async () => {
      const timebox = { requestTimeout: '1s' };
      const app = await startApp({ imports: [ScheduleModule.forRoot()], providers: [Poller], timebox });
      await until(() => app.metric('requests_total', { route: 'Poller.poll', outcome: 'success' }));
    });
    expect(left[0]).toBe(Infinity);
  });
});
