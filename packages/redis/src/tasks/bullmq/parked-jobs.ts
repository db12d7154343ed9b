// Version 0.1 delayed each job ten years beyond its time, and its handlers promoted the job by Redis's clock.
import { setTimeout as delay } from 'node:timers/promises';
import type { Job, Queue } from 'bullmq';

const YEAR = 365 * 86_400_000;
const PAGE = 100;
/** An instance of version 0.1 looks for due jobs every 100 ms. */
const TIME_TO_PARK = 300;

/** No job is delayed for longer at a time, so parked jobs are the last of the delayed ones. */
export const LONGEST_DELAY = YEAR;

const isParked = (job: Job | undefined): job is Job => job !== undefined && job.delay > 5 * YEAR;

/**
 * Makes a queue's parked jobs ordinary ones, the soonest first. A promoted job reaches a worker, which delays it
 * until its record's time. `found` is given the jobs' messages before that.
 */
export async function unpark(
  queue: Queue,
  found: (messages: unknown[]) => Promise<void>,
  stop: AbortSignal,
): Promise<void> {
  const promote = async (jobs: Job[]): Promise<void> => {
    await found(jobs.map((job): unknown => job.data));
    // It fails where another instance was first. Any other failure leaves the job for the next time.
    await Promise.allSettled(jobs.map((job) => job.promote()));
  };

  const [last] = await fromEnd(queue, 0, 0);
  if (!isParked(last)) return;
  await promote([last]);
  await delay(TIME_TO_PARK, undefined, { signal: stop });
  // An old handler has put it back, and would do so with all. It also promotes them on time.
  if (isParked(await queue.getJob(last.id as string))) return;

  let earlier = new Set<string | undefined>();
  while (!stop.aborted) {
    const count = await countParked(queue);
    if (count === 0) return;
    const jobs = (await fromEnd(queue, Math.max(count - PAGE, 0), count - 1)).filter(isParked).reverse();
    if (jobs.some(({ id }) => earlier.has(id))) return;
    await promote(jobs);
    earlier = new Set(jobs.map(({ id }) => id));
    // Jobs that are due must not queue behind the whole backlog.
    while ((await queue.getWaitingCount()) > PAGE) await delay(20, undefined, { signal: stop });
  }
}

/** Delayed jobs by their place from the latest. One that was removed meanwhile is undefined. */
function fromEnd(queue: Queue, first: number, last: number): Promise<(Job | undefined)[]> {
  return queue.getJobs(['delayed'], first, last, false);
}

async function countParked(queue: Queue): Promise<number> {
  let [least, most] = [0, await queue.getDelayedCount()];
  while (least < most) {
    const middle = Math.floor((least + most) / 2);
    const [job] = await fromEnd(queue, middle, middle);
    if (isParked(job)) least = middle + 1;
    else most = middle;
  }
  return least;
}
