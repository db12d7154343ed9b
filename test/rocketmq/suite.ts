// One file for Jest, so that all tests share one start of the broker. `npm run test:rocketmq` runs it.
import { afterAll, beforeAll, describe, jest } from '@jest/globals';
import { startRocketMq, type TestRocketMq } from '../support/rocketmq.js';
import { alarmsAlone } from './alarms.js';
import { freshPlace, GROUPS, TOPICS } from './places.js';
import { closeProbes, openProbe } from './probe.js';
import { throughRestart } from './restart.js';
import { storeOnRocketMq } from './store.js';

jest.setTimeout(120_000);

let broker: TestRocketMq;
beforeAll(async () => {
  broker = await startRocketMq(TOPICS, GROUPS);
  // The proxy says that it is ready before the name server need know the topics.
  await openProbe(freshPlace()).connected().finally(closeProbes);
});
afterAll(() => broker?.close());

describe('the alarms alone', alarmsAlone);
describe('the store', storeOnRocketMq);
describe('through a crash of the broker', () => throughRestart(() => broker));
