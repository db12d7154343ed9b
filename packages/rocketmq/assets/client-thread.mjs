// The thread in which the RocketMQ client runs. src/client-thread.ts is its other end, and says why it is one.
import { createRequire } from 'node:module';
import { parentPort, workerData } from 'node:worker_threads';

const { clientPath, client, topic, consumerGroup, filter, pollFor } = workerData;
const ignore = () => undefined;

// On a machine with no network card, the client would warn of it at every reconnection.
console.warn = ignore;
const { ClientException, Producer, SimpleConsumer } = createRequire(import.meta.url)(clientPath);

// The default logger writes under the home folder. Failures reach the other end as rejections.
const shared = { ...client, logger: { info: ignore, warn: ignore, error: ignore } };

const producer = new Producer({ ...shared, topic, maxAttempts: 1 });
let consumer;

/** What was received and is not yet released, by receipt. The inbox bounds it. */
const views = new Map();
let receipts = 0;

const operations = {
  startProducer: () => producer.startup(),
  startConsumer() {
    const subscriptions = new Map([[topic, filter]]);
    const options = { consumerGroup, subscriptions, awaitDuration: pollFor, maxRetryAttempts: 1 };
    return new Promise((resolve, reject) => {
      // When the proxy ends the handshake, as it does for an unknown group, the client only logs it and tries again.
      const error = (...parts) => parts.filter((part) => part instanceof Error).forEach(reject);
      consumer = new SimpleConsumer({ ...shared, ...options, logger: { ...shared.logger, error } });
      consumer.startup().then(resolve, reject);
    });
  },
  async send(tag, body, time) {
    await producer.send({ topic, tag, body: Buffer.from(body), deliveryTimestamp: new Date(time) });
  },
  async receive(count, invisibleFor) {
    return (await consumer.receive(count, invisibleFor)).map((view) => {
      views.set(++receipts, view);
      const brokerTime = view.transportDeliveryTimestamp?.getTime();
      return { receipt: receipts, body: view.body.toString(), brokerTime };
    });
  },
  hide: (receipt, invisibleFor) => consumer.changeInvisibleDuration(views.get(receipt), invisibleFor),
  async release(receipt, acknowledge) {
    const view = views.get(receipt);
    views.delete(receipt);
    if (acknowledge) await consumer.ack(view);
  },
  async shutDown() {
    await Promise.all([producer.shutdown(), consumer?.shutdown()]);
  },
};

async function answer({ id, name, args }) {
  try {
    parentPort.postMessage({ id, value: await operations[name](...args) });
  } catch (error) {
    let root = error;
    while (root?.cause) root = root.cause;
    const failure = { message: String(root?.message ?? root), refused: error instanceof ClientException };
    parentPort.postMessage({ id, failure });
  }
}

parentPort.on('message', (request) => void answer(request));
