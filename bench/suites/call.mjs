import { pick } from '../contenders/timeout-and-retry.mjs';
import { timeSucceedingCalls } from '../harness/call-loop.mjs';

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: 'time for a call of an async method that succeeds at once',
  unit: 'ns',
  subject: 'timebox',
  contenders: pick(
    'bare',
    'timebox',
    'rxjs-prom-client',
    'cockatiel',
    'cockatiel-no-abort',
    'opossum',
    'p-retry-p-timeout',
    'nestjs-resilience',
  ),
  targets: [
    { atMost: 1, of: 'opossum' },
    { atMost: 1 / 3, of: 'rxjs-prom-client' },
    { atMost: 0.1, of: 'cockatiel' },
  ],

  measure: timeSucceedingCalls,
};
