import { withIdle } from '../contenders/tasks.mjs';

const KINDS = 50;

/** @returns {import('../harness/suite.mjs').Suite} */
export const whileIdle = (title, unit, figure, targets) => ({
  title: `${title}, of an idle instance that handles ${KINDS} kinds with a pending task each`,
  unit,
  subject: 'timebox',
  contenders: {
    timebox: { name: 'timebox', description: 'a worker, a sweep and gauges for each kind' },
    bullmq: { name: 'bullmq', description: 'a queue and a worker for each kind, with their defaults' },
  },
  targets,
  measure: ({ name }) => withIdle(name, KINDS, figure),
});

export default whileIdle('commands sent each second', 'commands/s', 'commands', [{ atMost: 50 }]);
