// Open-loop load: calls come at random, at the scenario's rate, whatever has become of the earlier ones.
import { Agent, get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { CALLERS } from './callers.mjs';
import { seeded } from './random.mjs';
import { phaseAt } from './scenarios.mjs';
import { serve } from './worker.mjs';

await serve(async ({ scenario, seed, port, contender }, started) => {
  const agent = new Agent({ keepAlive: scenario.keepAlive ?? true, maxFreeSockets: 1000 });
  const request = (signal) =>
    new Promise((resolve, reject) => {
      const timer = setTimeout(() => sent.destroy(new Error('The caller has given up')), scenario.patience);
      const sent = get({ host: '127.0.0.1', port, agent, signal }, (response) => {
        const end = () =>
          response.statusCode === 200 ? resolve() : reject(Object.assign(new Error(), { code: 'SHED' }));
        response.on('error', reject).on('end', end).resume();
      });
      sent.on('error', reject).on('close', () => clearTimeout(timer));
    });
  const { call, isRefusal } = scenario.cpu
    ? { call: request, isRefusal: ({ code }) => code === 'SHED' }
    : await CALLERS[contender].protect(request, scenario);
  await started();

  const random = seeded(seed);
  const began = performance.now();
  const calls = [];
  let lag = 0;
  for (
    let due = 0, phase;
    (phase = phaseAt(scenario, due / 1000));
    due += (-Math.log(random()) * 1000) / phase.load
  ) {
    const early = began + due - performance.now();
    if (early >= 1) await delay(early);
    lag = Math.max(lag, -early);
    // From when it was due, so that a generator which has fallen behind hides no wait.
    const record = { at: due / 1000, outcome: 'failed', ms: Infinity };
    const end = (outcome) =>
      Object.assign(record, { outcome, ms: performance.now() - began - record.at * 1000 });
    calls.push(record);
    call().then(
      () => end('answered'),
      (error) => end(isRefusal(error) ? 'refused' : 'failed'),
    );
  }
  await delay(Math.min(scenario.patience, 1000));
  return () => ({ calls, lag });
});
