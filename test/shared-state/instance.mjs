// One instance under a shared limit of 100 a second. It tries about 200 calls a second between two moments that its
// parent names, and reports when each admitted one ran.
import 'reflect-metadata';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { TimeboxModule, TimeboxService } from 'nestjs-timebox';
import { redisStateStore } from 'nestjs-timebox/redis';

const { store, maxWait, onCredit } = JSON.parse(process.argv[2]);
const module = TimeboxModule.forRoot({
  stateStore: redisStateStore(store),
  policies: { api: { rateLimit: { limit: 100, maxWait, shared: true } } },
});
const app = await NestFactory.createApplicationContext(module, { logger: false });
const timebox = app.get(TimeboxService);
process.send('ready');
const [{ from, to }] = await once(process, 'message');
await delay(from - Date.now());

const admitted = [];
const calls = [];
while (Date.now() < to) {
  const work = () => Promise.resolve(admitted.push(Date.now()));
  const call = timebox.run('api', onCredit ? work : async () => work());
  calls.push(call.catch((error) => (error.code === 'RATE_LIMITED' ? undefined : Promise.reject(error))));
  await delay(5);
}
await Promise.all(calls);
await app.close();
process.send(admitted, () => process.disconnect());
