import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort } from './free-port.js';
import { inServerFolder } from './server-folder.js';

/** For every Erlang node that the server starts, which includes a short-lived one that would start epmd. */
const ERLANG_FLAGS = [
  '-start_epmd false',
  '-kernel inet_dist_use_interface {127,0,0,1}',
  // The server tries its ports out before it uses them, and names no address for that.
  ...(process.platform === 'linux'
    ? [`-kernel inet_default_listen_options '[{bind_to_device,<<"lo">>}]'`]
    : []),
  '+S 2:2',
].join(' ');

/**
 * Starts RabbitMQ with no plugins, in a temporary folder. AMQP, Erlang's distribution and an epmd of its own each
 * get a free loopback port. It takes seconds, so start one for a whole file.
 * Call it inside `describeWith('rabbitmq-server', 'epmd')`, and pair it with `close()`.
 */
export function startRabbitMq() {
  return inServerFolder('rabbitmq', async (folder, run) => {
    const [port, distributionPort, epmdPort] = [await freePort(), await freePort(), await freePort()].map(
      String,
    );
    const config = join(folder, 'rabbitmq.conf');
    await writeFile(config, `listeners.tcp.1 = 127.0.0.1:${port}\n`);

    // Left to Erlang, epmd is a daemon that outlives the server.
    await run('epmd', { args: ['-d', '-address', '127.0.0.1', '-port', epmdPort], ready: /epmd running/ });
    await run('rabbitmq-server', {
      args: ['-noinput'],
      ready: /Server startup complete/,
      env: {
        LANG: 'C.UTF-8',
        ERL_AFLAGS: ERLANG_FLAGS,
        ERL_EPMD_PORT: epmdPort,
        // With this the script becomes the server, so that a signal reaches it.
        RABBITMQ_ALLOW_INPUT: 'true',
        RABBITMQ_NODENAME: 'timebox@localhost',
        RABBITMQ_DIST_PORT: distributionPort,
        RABBITMQ_CONFIG_FILE: config,
        RABBITMQ_MNESIA_BASE: join(folder, 'data'),
        RABBITMQ_LOG_BASE: folder,
        RABBITMQ_LOGS: '-',
        // None of these exists, so the machine's own settings are not read.
        RABBITMQ_CONF_ENV_FILE: join(folder, 'rabbitmq-env.conf'),
        RABBITMQ_ADVANCED_CONFIG_FILE: join(folder, 'advanced.config'),
        RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'enabled_plugins'),
      },
    });
    return { url: `amqp://guest:guest@127.0.0.1:${port}` };
  });
}
