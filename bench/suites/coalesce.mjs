import { protectWithTimebox } from '../contenders/timebox.mjs';
import { startUpstream } from '../contenders/upstream.mjs';

const CALLS = 1000;

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: `requests that ${CALLS.toLocaleString('en')} concurrent calls with one key make`,
  unit: 'requests',
  subject: 'coalesced',
  contenders: {
    coalesced: { description: '@Coalesce', decorators: ({ Coalesce }) => [Coalesce({ key: (id) => id })] },
    apart: { description: 'a timeout alone', decorators: ({ Timeout }) => [Timeout('30s')] },
  },
  targets: [{ atMost: 1 }],

  async measure({ decorators }) {
    const upstream = await startUpstream();
    const { call, verify, close } = await protectWithTimebox(async () => upstream.request(), decorators);
    await Promise.all(Array.from({ length: CALLS }, () => call('teapot')));
    const requests = await upstream.count();
    await verify(CALLS);
    await close();
    upstream.stop();
    return requests;
  },
};
