import { freePort } from './free-port.js';
import { inServerFolder } from './server-folder.js';

/** Starts NATS on a free loopback port. Call it inside `describeWith('nats-server')`, and pair it with `close()`. */
export function startNats() {
  return inServerFolder('nats', async (_folder, run) => {
    const port = await freePort();
    await run('nats-server', { args: ['-a', '127.0.0.1', '-p', String(port)], ready: /Server is ready/ });
    return { url: `nats://127.0.0.1:${port}` };
  });
}
