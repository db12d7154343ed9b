import { fork } from 'node:child_process';
import { once } from 'node:events';

const SAMPLER = new URL('./sampler.mjs', import.meta.url);
const SAMPLE_LIMIT_MS = 300_000;

/**
 * Samples every contender once a round, one at a time.
 *
 * @returns {Promise<Map<string, number[]>>} Each contender's samples.
 */
export async function runRounds(suiteName, contenders, rounds) {
  const samples = new Map(contenders.map((name) => [name, []]));
  for (let round = 1; round <= rounds; round++) {
    // Every other round runs backwards, so that a machine that drifts favours nobody.
    for (const name of round % 2 === 1 ? contenders : contenders.toReversed()) {
      showProgress(`round ${round} of ${rounds}: ${name}`);
      samples.get(name).push(await takeSample(suiteName, name));
    }
  }
  showProgress('');
  return samples;
}

/** A fresh process: no contender inherits another's compiled code, heap or async hooks. */
async function takeSample(suiteName, contender) {
  const child = fork(SAMPLER, [suiteName, contender], {
    execPath: process.execPath,
    execArgv: ['--expose-gc'],
    timeout: SAMPLE_LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  let sample;
  child.once('message', (value) => (sample = value));
  const [code, signal] = await once(child, 'close');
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
