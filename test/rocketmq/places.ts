import type { RocketMqAlarmsOptions } from 'nestjs-timebox/rocketmq';
import { ENDPOINT, type Topics } from '../support/rocketmq.js';

const NAMES = Array.from({ length: 80 }, (_, index) => `test${index}`);
let taken = 0;

export const NORMAL_TOPIC = 'normal';
export const TOPICS: Topics = {
  [NORMAL_TOPIC]: 'NORMAL',
  ...Object.fromEntries(NAMES.map((name) => [name, 'DELAY'])),
};
export const GROUPS = NAMES;

/** A topic and a group that no other test has used. */
export function freshPlace(): RocketMqAlarmsOptions {
  const name = NAMES[taken++];
  if (!name) throw new Error('The broker has too few topics for the tests');
  return { endpoints: ENDPOINT, topic: name, consumerGroup: name };
}
