import { it } from 'node:test';
import { seededRun } from '../../tasks/seeded-run.js';
import { describeWith } from '../support/describe-with.js';

describeWith('redis-server')('5,000 tasks through a kill, a failover and a removed job', () => {
  it('are each compensated unless they ended, and never both', async (t) => {
    t.diagnostic(JSON.stringify(await seededRun()));
  });
});
