import assert from 'node:assert/strict';
import { Queue, type Job } from 'bullmq';
import type { Cluster, Redis } from 'ioredis';
import { eventually } from '../../../support/eventually.js';

interface Place {
  admin: Redis | Cluster;
  prefix: string;
}

export const recordKey = (prefix: string, id: string) => `${prefix}:{order}:task:${id}`;

/** Acts on a task's job through BullMQ, as an operator's queue browser would. */
async function withJob({ admin, prefix }: Place, id: string, act: (job: Job, queue: Queue) => Promise<void>) {
  const alarm = await admin.hget(recordKey(prefix, id), 'alarm');
  const queue = new Queue('deadlines', { connection: admin, prefix: `${prefix}:{order}` });
  try {
    await act(await eventually(() => queue.getJob(alarm!)), queue);
  } finally {
    await queue.close();
  }
}

export function removeJob(place: Place, id: string): Promise<void> {
  return withJob(place, id, async (job, queue) => {
    await job.remove();
    assert.equal(await queue.getJob(job.id!), undefined);
  });
}

/** Has the job's message delivered a second time, after `delay` ms. */
export function repeatJob(place: Place, id: string, delay: number): Promise<void> {
  return withJob(place, id, async (job, queue) => void (await queue.add(job.name, job.data, { delay })));
}
