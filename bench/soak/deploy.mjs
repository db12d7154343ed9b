// The soak's last phase: SIGTERM to a service whose clients keep calling.
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';

const CLIENTS = 100;
const TRAFFIC_MS = 1000;
/** When an orchestrator would lose patience. */
const GRACE_MS = 30_000;

/** Resolves to what came of one request. The service sends `100 Continue` for each that it accepts. */
function send(port, agent, onAccepted) {
  return new Promise((resolve) => {
    let isAccepted = false;
    get({ host: '127.0.0.1', port, path: '/steady', agent }, (response) => {
      text(response).then(
        (body) => resolve(response.statusCode === 200 && body === '42' ? 'answered' : 'wrong'),
        () => resolve('lost'),
      );
    })
      .on('continue', () => {
        isAccepted = true;
        onAccepted();
      })
      .on('error', () => resolve(isAccepted ? 'lost' : 'refused'));
  });
}

/** Counts what the clients saw until the exit. `inFlight` are the requests that were running at the signal. */
export async function deploy({ child, port }) {
  const agent = new Agent({ keepAlive: true });
  const seen = { answered: 0, wrong: 0, lost: 0, refused: 0 };
  let accepted = 0;
  let isRunning = true;
  const exited = once(child, 'exit').finally(() => (isRunning = false));
  async function client() {
    while (isRunning) {
      const outcome = await send(port, agent, () => accepted++);
      seen[outcome]++;
      if (outcome !== 'answered') await delay(20);
    }
  }
  const clients = Promise.all(Array.from({ length: CLIENTS }, client));
  await delay(TRAFFIC_MS);

  const inFlight = accepted - seen.answered - seen.wrong - seen.lost;
  const signalledAt = performance.now();
  child.kill('SIGTERM');
  const grace = setTimeout(() => child.kill('SIGKILL'), GRACE_MS);
  const [code, signal] = await exited;
  const exitMs = Math.round(performance.now() - signalledAt);
  clearTimeout(grace);
  await clients;
  agent.destroy();
  return { ...seen, inFlight, exitMs, exit: signal ?? code };
}
