import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort } from './free-port.js';
import { inServerFolder } from './server-folder.js';

/**
 * Starts an MQTT broker on a free loopback port. Call it inside `describeWith('mosquitto')`, and pair it with
 * `close()`.
 */
export function startMosquitto() {
  return inServerFolder('mosquitto', async (folder, run) => {
    const port = await freePort();
    const config = join(folder, 'mosquitto.conf');
    await writeFile(config, `listener ${port} 127.0.0.1\nallow_anonymous true\n`);
    await run('mosquitto', { args: ['-c', config], ready: /mosquitto version \S+ running/ });
    return { url: `mqtt://127.0.0.1:${port}` };
  });
}
