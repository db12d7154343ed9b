// Usage: run.mjs [scenario...] [--only a,b] [--seed N] [--size N] [--pace N]
// Plays scripted outages on loopback, prints a table for each, and draws it into bench/lab/charts.
import { mkdirSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { requireKnown, UsageError } from '../harness/command-line.mjs';
import { prepare } from '../harness/prepare.mjs';
import { formatTable } from '../harness/report.mjs';
import { CALLERS } from './callers.mjs';
import { chart } from './chart.mjs';
import { figuresOf } from './figures.mjs';
import { scenarios } from './scenarios.mjs';
import { SERVICES } from './services.mjs';
import { spawn } from './worker.mjs';

const CHARTS = new URL('charts/', import.meta.url);
/** A generator that is later than this many ms has not made the load that the scenario says. */
const MAX_LAG = 250;

/** Contenders that only wait run side by side, each with a dependency of its own. Those that compute run alone. */
async function play(scenario, contenders, seed) {
  const children = [];
  const start = async (file, input) => {
    const child = await spawn(file, { scenario, seed, ...input });
    children.push(child);
    return child;
  };
  try {
    const runs = [];
    for (const contender of contenders) {
      const server = await start(scenario.cpu ? 'service-main.mjs' : 'dependency-main.mjs', { contender });
      runs.push({
        name: contender,
        server,
        load: await start('load-main.mjs', { contender, ...server.output }),
      });
    }
    await delay(200);
    for (const child of children) child.go();
    return await Promise.all(
      runs.map(async ({ name, server, load }) => {
        const { calls, lag } = await load.result();
        if (lag > MAX_LAG) console.log(`The load for ${name} was up to ${Math.round(lag)} ms late.`);
        return { name, ...figuresOf(scenario, calls, scenario.cpu ? [] : await server.result()) };
      }),
    );
  } finally {
    for (const child of children) child.stop();
  }
}

function report(scenario, results, table) {
  const shown = (value, format) => (value === undefined ? '' : format(value));
  const percent = (share) => `${(share * 100).toFixed(share < 0.1 ? 1 : 0)}%`;
  return formatTable([
    ['Contender', 'Goodput', 'Refused', 'p99, ms', 'Requests a call', 'Recovery', 'Settings'],
    ...results.map(({ name, goodput, refused, p99, load, recovery }) => [
      name,
      shown(goodput, percent),
      percent(refused),
      shown(p99, (ms) => ms.toFixed(0)),
      shown(load, (requests) => requests.toFixed(2)),
      shown(recovery, (seconds) =>
        seconds === Infinity ? `> ${scenario.phases[2].seconds} s` : `${seconds} s`,
      ),
      table[name].settings(scenario),
    ]),
  ]);
}

function numberIn(name, text, least, most) {
  if (Number(text) >= least && Number(text) <= most) return Number(text);
  throw new UsageError(`--${name} must be from ${least} to ${most}, not "${text}".`);
}

async function main() {
  const option = (value) => ({ type: 'string', ...(value && { default: value }) });
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { only: option(), seed: option('1'), size: option('1'), pace: option('1') },
  });
  const seed = Math.round(numberIn('seed', values.seed, 1, 1e6));
  const all = scenarios({
    size: numberIn('size', values.size, 0.5, 4),
    pace: numberIn('pace', values.pace, 0.25, 4),
  });
  const only = values.only?.split(',');
  requireKnown('scenario', positionals, Object.keys(all));
  requireKnown('contender', only ?? [], Object.keys({ ...CALLERS, ...SERVICES }));
  prepare();
  mkdirSync(CHARTS, { recursive: true });
  for (const name of positionals.length > 0 ? positionals : Object.keys(all)) {
    const scenario = all[name];
    const table = scenario.cpu ? SERVICES : CALLERS;
    const contenders = Object.keys(table).filter((contender) => only?.includes(contender) ?? true);
    if (contenders.length === 0) continue;
    const loads = scenario.phases
      .filter(({ seconds }) => seconds > 0)
      .map(({ load, seconds }) => `${Math.round(load)} for ${seconds} s`);
    console.log(
      `\n${name}: ${scenario.title}\nCapacity ${Math.round(scenario.capacity)} a second; load ${loads.join(', ')}\n`,
    );
    const results = [];
    for (const group of scenario.cpu ? contenders.map((it) => [it]) : [contenders])
      results.push(...(await play(scenario, group, seed)));
    console.log(report(scenario, results, table));
    writeFileSync(new URL(`${name}.svg`, CHARTS), chart(scenario, results));
  }
}

try {
  await main();
} catch (error) {
  console.error(error instanceof UsageError ? error.message : error);
  process.exitCode = 1;
}
