// One file for Jest, so that all tests share one start of the broker. `npm run test:rocketmq` runs it.
import { afterAll, beforeAll, describe, jest } from '@jest/globals';
import { startRocketMq, type TestRocketMq } from '../support/rocketmq.js';
import { alarmsAlone } from './alarms.js';
import { GROUPS, TOPICS } from './places.js';
import { throughRestart } from './restart.js';
import { storeOnRocketMq } from './store.js';

jest.setTimeout(120_000);

let broker: TestRocketMq;
beforeAll(async () => void (broker = await startRocketMq(TOPICS, GROUPS)));
afterAll(() => broker?.close());

describe('the alarms alone', alarmsAlone);
describe('the store', storeOnRocketMq);
describe('through a crash of the broker', () => throughRestart(() => broker));
