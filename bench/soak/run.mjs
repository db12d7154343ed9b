// npm run soak [requests]: a service under load from clients that leave, before an upstream that hangs, resets
// and recovers. Then SIGTERM, to it and to a plain twin. All is on loopback. It exits with 1 if any count
// disagrees, anything is left over or the shutdown loses a request.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { deploy } from './deploy.mjs';
import { sendLoad } from './load.mjs';

const requests = Number(process.argv[2] ?? 1_000_000);
if (!Number.isInteger(requests) || requests < 1 || requests > 10_000_000) {
  console.error(`The number of requests must be from 1 to 10000000, but is ${process.argv[2]}`);
  process.exit(1);
}
const WARM_UP = 30_000;
const LIMIT_MS = 30 * 60_000;
/** The upstream closes a connection that has been idle for 5 s, and a second more on some versions of Node. */
const REST_MS = 7000;
/** Compiled code and caches still grow a little. A leak of 8 bytes a request would be more, at a million. */
const HEAP_SLACK = 4_000_000;
/** Half the default `shutdownTimeout`, which a shutdown with no hung request must not wait out. */
const EXIT_MS = 5000;

const children = [];
async function start(file, ...args) {
  const child = fork(new URL(file, import.meta.url), args, {
    execArgv: ['--expose-gc', '--disable-warning=ExperimentalWarning'],
    timeout: LIMIT_MS,
    killSignal: 'SIGKILL',
  });
  children.push(child);
  const died = once(child, 'exit').then(([code, signal]) => {
    throw new Error(`${file} ended with ${signal ?? code}`);
  });
  const answer = async () => (await Promise.race([once(child, 'message'), died]))[0];
  return { child, port: await answer(), ask: () => (child.send('report'), answer()) };
}

let failed = false;
function check(what, got, expected, holds = got === expected) {
  console.log(`${holds ? 'ok    ' : 'FAILED'} ${what}: ${got} (expected ${expected})`);
  failed ||= !holds;
}

try {
  const upstream = await start('./upstream.mjs');
  const service = await start('./service.mjs', String(upstream.port));
  const atRest = async () => (await delay(REST_MS), service.ask());

  await sendLoad(service.port, WARM_UP);
  const before = await atRest();
  const startedAt = performance.now();
  const seen = await sendLoad(service.port, requests);
  console.log(`${requests} requests in ${((performance.now() - startedAt) / 1000).toFixed(0)} s:`, seen);
  const after = await atRest();
  const grown = (name) => (after.counts[name] ?? 0) - (before.counts[name] ?? 0);
  const sum = (prefix) =>
    Object.keys(after.counts).reduce((all, name) => all + (name.startsWith(prefix) ? grown(name) : 0), 0);

  check('requests with one outcome', sum('requests_total '), requests);
  check('successes', grown('requests_total success'), seen.success + seen.fallback);
  for (const outcome of ['timeout', 'rejected', 'error', 'cancelled']) {
    check(`outcome ${outcome}`, grown(`requests_total ${outcome}`), seen[outcome]);
  }
  check('calls with one outcome', sum('calls_total '), seen.calls);
  check('fallbacks', grown('calls_total fallback'), seen.fallback);
  check('answers that no client expected', seen.unexpected, 0);
  for (const kind of ['success', 'fallback', 'timeout', 'rejected', 'error', 'cancelled']) {
    check(`the load included ${kind}`, seen[kind], 'some', seen[kind] > 0);
  }
  for (const name of [
    'retries_total ',
    'circuit_transitions_total open',
    'circuit_transitions_total closed',
  ]) {
    check(`the load included ${name.trim()}`, grown(name), 'some', grown(name) > 0);
  }
  for (const gauge of ['calls_in_flight', 'abandoned_calls', 'bulkhead_running', 'bulkhead_queued']) {
    check(gauge, after.counts[`${gauge} `], 0);
  }
  check(
    'timers, also those that keep no process alive',
    after.timers,
    `at most ${before.timers}`,
    after.timers <= before.timers,
  );
  check("the service's sockets", after.sockets, before.sockets);
  check("the upstream's sockets", await upstream.ask(), 0);
  check(
    'heap growth in bytes',
    after.heap - before.heap,
    `under ${HEAP_SLACK}`,
    after.heap - before.heap < HEAP_SLACK,
  );

  const twin = await start('./service.mjs', String(upstream.port), 'plain');
  for (const [name, target] of Object.entries({ 'plain Nest': twin, timebox: service })) {
    const { exit, exitMs, inFlight, answered, wrong, lost } = await deploy(target);
    console.log(`SIGTERM to ${name}: ${answered} requests answered`);
    check(`${name}: requests running at the signal`, inFlight, 'some', inFlight > 0);
    check(`${name}: answers other than the right one`, wrong, 0);
    check(`${name}: accepted requests with no answer`, lost, 0);
    check(`${name}: ended by`, exit, 'SIGTERM');
    check(`${name}: ms to the exit`, exitMs, `under ${EXIT_MS}`, exitMs < EXIT_MS);
  }
  process.exitCode = failed ? 1 : 0;
} finally {
  for (const child of children) child.kill('SIGKILL');
}
