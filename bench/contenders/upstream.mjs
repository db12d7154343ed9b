import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, get } from 'node:http';

/** Starts the server of `upstream-main.mjs` in a process of its own. */
export async function startUpstream() {
  const child = fork(new URL('upstream-main.mjs', import.meta.url), { execArgv: [] });
  const [port] = await once(child, 'message');
  const agent = new Agent({ keepAlive: true });
  return {
    request: (signal) =>
      new Promise((resolve, reject) => {
        get({ host: '127.0.0.1', port, agent, signal }, (response) => {
          response.on('error', reject).on('end', resolve).resume();
        }).on('error', reject);
      }),
    /** The requests that it has received. */
    async count() {
      child.send('count');
      return (await once(child, 'message'))[0];
    },
    stop() {
      agent.destroy();
      child.disconnect();
    },
  };
}
