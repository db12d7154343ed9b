import { fork } from 'node:child_process';
import { once } from 'node:events';
import { contenders, cpuForEach } from '../contenders/binding.mjs';

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: "the application's CPU for one `fetch` from a loopback server in its own process",
  unit: 'µs',
  subject: 'bound',
  contenders,
  targets: [{ atMost: 1.1, of: 'unbound' }],
  async measure(contender) {
    const server = fork(new URL('../contenders/prompt-server-main.mjs', import.meta.url), { execArgv: [] });
    const [port] = await once(server, 'message');
    try {
      return await cpuForEach(contender, async () => (await fetch(`http://127.0.0.1:${port}/`)).json());
    } finally {
      server.disconnect();
    }
  },
};
