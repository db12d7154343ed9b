import { randomUUID } from 'node:crypto';
import type { TestContext } from 'node:test';
import { connect } from 'amqplib';

/** Names a new queue, and collects what its consumer nacks without requeueing, until the test ends. */
export async function watchedQueue(t: TestContext, url: string) {
  const connection = await connect(url);
  t.after(() => connection.close());
  const channel = await connection.createChannel();

  const deadLetters: unknown[] = [];
  const { queue: dead } = await channel.assertQueue('', { exclusive: true });
  await channel.consume(dead, (message) => deadLetters.push(JSON.parse(String(message?.content))), {
    noAck: true,
  });

  const queue = randomUUID();
  const queueOptions = { durable: true, deadLetterExchange: '', deadLetterRoutingKey: dead };
  await channel.assertQueue(queue, queueOptions);
  return {
    queue,
    queueOptions,
    deadLetters,
    publish: (body: unknown) => channel.sendToQueue(queue, Buffer.from(JSON.stringify(body))),
  };
}
