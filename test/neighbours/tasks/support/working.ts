// Each of these waits until a feature works, through whatever outage is ending, and fails if it never does.
import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { eventually } from '../../../support/eventually.js';
import { outcomeOf, type Instance } from './instance.js';

export const never = () => new Promise<never>(() => undefined);

/** Gives the id of the task that it started. */
export async function untilStarted({ tasks }: Instance, timeout: number): Promise<string> {
  const id = randomUUID();
  await eventually(async () => (await outcomeOf(tasks.start('order', id, { timeout }))) === 'ok');
  return id;
}

export async function untilHandled(ids: string[], ...instances: Instance[]): Promise<void> {
  await eventually(() => ids.every((id) => instances.some(({ handled }) => handled.includes(id))));
}

/** Each starts a task, and one of them compensates it. */
export async function untilCompensating(...instances: Instance[]): Promise<void> {
  await untilHandled(await Promise.all(instances.map((one) => untilStarted(one, 100))), ...instances);
}

/** A cancellation reaches `run` well before the read that it makes every five seconds. */
export async function untilHearing(runner: Instance, canceller: Instance): Promise<void> {
  await eventually(async () => {
    const id = randomUUID();
    const cancelAndWait = async () => {
      // Past the read that follows the subscription.
      await delay(300);
      await canceller.tasks.cancel('order', id);
      await delay(1500);
      throw new Error('unheard');
    };
    return (await outcomeOf(runner.tasks.run('order', id, { timeout: '1h' }, cancelAndWait))) === 'CANCELLED';
  });
}

/** The two have one quota, and each hears of the other's orders to a breaker. */
export async function untilSharing(a: Instance, b: Instance): Promise<void> {
  await eventually(async () => {
    const key = randomUUID();
    return (await a.call('once', key)) === 'ok' && (await b.call('once', key)) === 'RATE_LIMITED';
  });
  const [first, second] = [a, b].map(({ timebox }) => timebox.breaker('switch'));
  first.open();
  await eventually(() => second.state === 'open');
  second.reset();
  await eventually(() => first.state === 'closed');
}

export async function untilAllWorks(a: Instance, b: Instance): Promise<void> {
  await Promise.all([untilCompensating(a, b), untilHearing(a, b), untilSharing(a, b)]);
}
