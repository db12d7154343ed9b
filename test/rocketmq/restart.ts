import { afterAll, expect, it } from '@jest/globals';
import type { TestRocketMq } from '../support/rocketmq.js';
import { seededRun } from '../tasks/seeded-run.js';
import { freshPlace } from './places.js';
import { closeProbes, openProbe, waitFor } from './probe.js';

/** A restart is dear, so the seeded run and two sets of bare alarms go through the same one. */
export function throughRestart(broker: () => TestRocketMq): void {
  afterAll(closeProbes);

  it('loses none of 5,000 tasks, and the alarms recover by themselves', async () => {
    const steady = openProbe(freshPlace());
    const early = openProbe({ ...freshPlace(), topic: 'later' });
    await steady.connected();
    await early.schedule('before its topic');

    const disturb = async () => {
      await steady.schedule('stored before', 10_000);
      await steady.schedule('receipt');
      await waitFor(() => steady.times('receipt').length > 0);
      await broker().kill();
      await steady.schedule('sent meanwhile');
      await broker().start({ later: 'DELAY' });
    };
    console.log(JSON.stringify(await seededRun({ alarms: freshPlace(), disturb })));

    await waitFor(() => steady.times('stored before').length > 0);
    await waitFor(() => steady.times('sent meanwhile').length > 0);
    await waitFor(() => early.times('before its topic').length > 0);
    expect(steady.reports).toContainEqual(expect.stringContaining('UNAVAILABLE'));
  }, 240_000);
}
