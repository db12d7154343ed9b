import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once, type EventEmitter } from 'node:events';
import { createServer } from 'node:net';

const HOST = '127.0.0.1';
/** Below the ports that Linux, macOS and Windows hand out for `listen(0)` and for outgoing connections. */
const [FIRST, END] = [20_000, 32_768];
const MOST_TRIES = 1000;

/**
 * A loopback port for a server that must be told its port, or for an address where nothing listens. No other test
 * gets it while this process lives, so a server may be slow to start, or stop and start again.
 * A server in this process should listen on port 0 instead.
 */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const port = randomInt(FIRST, END);
    if ((await claim(port)) && (await isUnused(port))) return port;
  }
  throw new Error(`No free port from ${FIRST} to ${END - 1} in ${MOST_TRIES} tries`);
}

/** The UDP port of the same number is a lock among processes. It leaves the TCP port free, and ends with its holder. */
async function claim(port: number): Promise<boolean> {
  const lock = createSocket('udp4').bind(port, HOST).unref();
  if (await binds(lock)) return true;
  lock.close();
  return false;
}

async function isUnused(port: number): Promise<boolean> {
  const server = createServer().listen(port, HOST);
  if (!(await binds(server))) return false;
  await once(server.close(), 'close');
  return true;
}

async function binds(socket: EventEmitter): Promise<boolean> {
  try {
    await once(socket, 'listening');
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return false;
    throw error;
  }
}
