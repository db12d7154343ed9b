// The dependency: some workers behind one line. It finishes work whose client has left, as most servers do.
import { createServer } from 'node:http';
import { lognormal, seeded } from './random.mjs';
import { phaseAt } from './scenarios.mjs';
import { serve } from './worker.mjs';

await serve(async ({ scenario, seed }, started) => {
  const random = seeded(seed + 1);
  const line = [];
  const received = [];
  let [began, head, idle] = [Infinity, 0, scenario.workers];
  const seconds = () => (performance.now() - began) / 1000;

  /** `from` is when the worker was to be free. Going by that, late timers do not lower the capacity. */
  function work(from) {
    if (head === line.length) return void idle++;
    const { slowness = 1 } = phaseAt(scenario, seconds()) ?? {};
    if (slowness === Infinity) return void setTimeout(() => work(performance.now()), 10);
    const { response, at } = line[head];
    line[head++] = undefined;
    const until = Math.max(from, at) + scenario.latency * slowness * lognormal(random);
    setTimeout(() => (response.end(), work(until)), until - performance.now());
  }

  const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
    const at = performance.now();
    received.push(seconds());
    line.push({ response, at });
    if (idle === 0) return;
    idle--;
    work(at);
  });
  await new Promise((resolve) => server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, resolve));
  await started({ port: server.address().port });
  began = performance.now();
  return () => received;
});
