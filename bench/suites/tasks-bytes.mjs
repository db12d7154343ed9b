import { contenders, withPending } from '../contenders/tasks.mjs';

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: "Redis's memory for each pending task",
  unit: 'bytes',
  subject: 'timebox-100k',
  contenders,
  targets: [{ atMost: 1.5, of: 'timebox-10k' }],
  measure: (contender) => withPending(contender, ({ bytes }) => bytes / contender.pending),
};
