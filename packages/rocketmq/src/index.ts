export type { RocketMqAlarmsOptions } from './options.js';
export { rocketMqAlarms } from './rocketmq-alarms.js';
