export interface Step {
  /** The ms after the answer to the step before. */
  after: number;
  /** Which of the three instances takes it. */
  instance: number;
  method: 'start' | 'extend' | 'complete' | 'cancel';
  timeout?: number;
}

export interface PlannedTask {
  id: string;
  steps: Step[];
}

/** Park and Miller's generator, from 0 to 1. */
function randomFrom(seed: number): () => number {
  const modulus = 2 ** 31 - 1;
  let state = (Math.abs(seed) % (modulus - 1)) + 1;
  return () => (state = (state * 48_271) % modulus) / modulus;
}

/** Tasks that are left alone, completed or cancelled, some after an extension and some too late. */
export function planTasks(seed: number, count: number): PlannedTask[] {
  const random = randomFrom(seed);
  const between = (least: number, most: number) => Math.floor(least + random() * (most - least));
  // Never just ahead of the deadline: while a failover leaves two primaries, each would decide that race its own way.
  const moment = (timeout: number) => (random() < 0.1 ? timeout + between(0, 200) : between(0, timeout / 2));
  return Array.from({ length: count }, (_, index) => {
    const steps: Step[] = [];
    const add = (method: Step['method'], timeout?: number) => {
      const after = steps.length === 0 ? 0 : moment(steps.at(-1)!.timeout!);
      steps.push({ after, instance: between(0, 3), method, timeout });
    };
    add('start', between(2000, 4000));
    if (random() < 0.25) add('extend', between(2000, 4000));
    if (random() < 0.6) add(random() < 0.5 ? 'complete' : 'cancel');
    return { id: `t${index}`, steps };
  });
}
