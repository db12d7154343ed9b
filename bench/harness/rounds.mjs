import { fork } from 'node:child_process';
import { once } from 'node:events';

const SAMPLER = new URL('./sampler.mjs', import.meta.url);
const SAMPLE_LIMIT_MS = 300_000;

/**
 * Samples every contender once a round. Only one of them runs at any time.
 *
 * @returns {Promise<Map<string, number[]>>} Each contender's samples.
 */
export async function runRounds(suiteName, contenders, rounds) {
  const samples = new Map(contenders.map((name) => [name, []]));
  for (let round = 1; round <= rounds; round++) {
    // Every other round runs backwards, so that a machine that drifts favours nobody.
    const order = round % 2 === 1 ? contenders : contenders.toReversed();
    const queue = order.map((name) => ({ name, steps: sampling(suiteName, name) }));
    // A sampler that passes its turn goes to the back, so that a slow second of the machine's hits all alike.
    for (const sampler of queue) {
      showProgress(`round ${round} of ${rounds}: ${sampler.name}`);
      const { done, value } = await sampler.steps.next();
      if (done) samples.get(sampler.name).push(value);
      else queue.push(sampler);
    }
  }
  showProgress('');
  return samples;
}

/** A fresh process: no contender inherits another's compiled code, heap or async hooks. */
async function* sampling(suiteName, contender) {
  const child = fork(SAMPLER, [suiteName, contender], {
    execPath: process.execPath,
    execArgv: ['--expose-gc'],
    timeout: SAMPLE_LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  const closed = once(child, 'close');
  const nextMessage = async () => (await Promise.race([once(child, 'message'), closed.then(() => [])]))[0];
  let sample = await nextMessage();
  while (sample === 'pass') {
    yield;
    child.send('go');
    sample = await nextMessage();
  }
  const [code, signal] = await closed;
  if (code !== 0 || !Number.isFinite(sample)) {
    const end = signal ?? `exit code ${code}`;
    throw new Error(`"${contender}" gave no valid sample in suite "${suiteName}" (${end}).`);
  }
  return sample;
}

function showProgress(text) {
  if (!process.stderr.isTTY) return;
  process.stderr.clearLine(0);
  process.stderr.write(`${text}\r`);
}
