import { afterEach, expect, it } from '@jest/globals';
import { TaskTimeouts, TaskTimeoutsModule } from 'nestjs-timebox/tasks';
import { closeApps, startApp, until } from '../support/app.js';
import { loadExample } from '../support/doc-example.js';

afterEach(closeApps);

async function startGuide(keepFor: string) {
  const refunded: string[] = [];
  const { Orders } = await loadExample(new URL('../../docs/tasks.md', import.meta.url), 'class Orders', {
    refund: (id: string) => refunded.push(id),
    releaseStock: () => undefined,
  });
  const { app } = await startApp({
    imports: [TaskTimeoutsModule.forRoot({ keepFor })],
    providers: [Orders as any],
  });
  return { orders: app.get(Orders as any), tasks: app.get(TaskTimeouts), refunded };
}

it('refunds no paid order, however late the payment is reported again', async () => {
  const { orders, tasks, refunded } = await startGuide('100ms');
  await orders.placed('1', 'teapot');
  await orders.paid('1');
  await orders.paid('1');
  await until(async () => (await tasks.status('payment', '1')) === undefined);
  await orders.paid('1');
  expect(refunded).toEqual([]);
});

it('refunds a payment that comes after the deadline', async () => {
  const { orders, tasks, refunded } = await startGuide('1h');
  await orders.placed('1', 'teapot');
  await tasks.extend('payment', '1', 1);
  await until(async () => (await tasks.status('payment', '1')) === 'timed-out');
  await orders.paid('1');
  expect(refunded).toEqual(['1']);
});
