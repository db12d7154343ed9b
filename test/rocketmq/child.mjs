// Opens the built alarms, sends one, and prints what happens. It closes them when its input ends, and nothing else.
import { rocketMqAlarms } from 'nestjs-timebox/rocketmq';

const { options, skew = 0, hangs = false } = JSON.parse(process.argv[2]);
const realNow = Date.now;
Date.now = () => realNow() + skew;

const report = (error) => console.log(`report ${error.message}`);
const alarms = rocketMqAlarms(options).open({ namespace: 'app', timeout: 5000, report });
const deliver = async (message) => {
  console.log(`delivered ${message}`);
  if (hangs) await new Promise(() => undefined);
  return skew === 0 ? undefined : 600_000;
};
alarms.consume('order', 1, deliver, new AbortController().signal);
await alarms.schedule('order', 'key', 'own', skew === 0 ? 0 : 600_000);
console.log('opened');

process.stdin.resume().on('end', () => {
  const began = performance.now();
  void alarms.close().then(() => console.log(`closed in ${Math.round(performance.now() - began)}`));
});
