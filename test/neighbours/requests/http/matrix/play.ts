import { setTimeout as delay } from 'node:timers/promises';
import { Client } from '../support/client.js';
import { turns } from '../support/hold.js';
import { isOwed504 } from './faults.js';
import type { Visit } from './visit.js';

/** Waits for a condition, and gives up in silence: the faults then say what was missing. */
export async function patiently(condition: () => unknown, ms = 3000) {
  const deadline = Date.now() + ms;
  while (!(await condition()) && Date.now() < deadline) await delay(5);
}

function isAtStage({ plan: { stage, way }, client, isHeld }: Visit) {
  if (stage === 'end') return client?.ending;
  if (stage === 'headers' && way === 'writes') return client?.status;
  if (stage === 'body' && way !== 'observable') return client?.body.includes('first');
  return isHeld;
}

/** A response whose filter has failed may never end. */
const isOver = ({ client, crashes, caught }: Visit) =>
  client?.ending ?? (crashes.length > 0 || caught.some(({ late }) => late));

/** Brings these requests to their stages together, lets the mishap happen, and lets them go on. */
export async function playWave(wave: Visit[], url: string, passLimit: () => void, pause: () => number) {
  const each = (act: (visit: Visit) => unknown) =>
    Promise.all(wave.map((visit) => turns(pause()).then(() => act(visit))));

  await each((visit) => (visit.client = new Client(`${url}/${visit.plan.name}`)).request.end());
  await patiently(() => wave.every(isAtStage));
  const stuck = wave.filter((visit) => !isAtStage(visit)).map(({ plan }) => plan.name);
  if (stuck.length > 0) throw new Error(`Never reached its stage: ${stuck.join(', ')}`);

  if (wave[0]?.setting.mishap === 'leave') {
    await each(({ client }) => client?.leave());
    await patiently(() => wave.every(({ response }) => response?.req.socket.closed));
  } else {
    passLimit();
    await patiently(() => wave.filter(isOwed504).every(({ client }) => client?.ending));
  }

  await turns(1);
  await each((visit) => {
    visit.statusWhileHeld = visit.client?.status;
    visit.hold.release();
  });
  await patiently(() => wave.every(isOver));
}
