import { parseArgs } from 'node:util';
import { loadSuite, suiteNames } from './suite.mjs';

const DEFAULT_ROUNDS = 5;

export const USAGE = `Usage: node bench/run.mjs [suite...] [--rounds N] [--only a,b]

  suite       ${suiteNames().join(', ')} (default: all)
  --rounds N  samples of each contender (default: ${DEFAULT_ROUNDS})
  --only a,b  run these contenders only`;

export class UsageError extends Error {}

/** Turns the arguments into the suites and contenders to run. */
export async function planRun(args) {
  const { values, positionals } = parse(args);
  if (!/^[1-9]\d*$/.test(values.rounds)) {
    throw new UsageError(`--rounds must be a whole number from 1 up, not "${values.rounds}".`);
  }
  requireKnown('suite', positionals, suiteNames());

  const names = positionals.length > 0 ? [...new Set(positionals)] : suiteNames();
  const suites = await Promise.all(names.map(loadSuite));
  const known = [...new Set(suites.flatMap((suite) => Object.keys(suite.contenders)))];
  const only = values.only?.split(',').map((name) => name.trim()) ?? known;
  requireKnown('contender', only, known);

  const runs = suites
    .map((suite, index) => ({
      name: names[index],
      suite,
      contenders: Object.keys(suite.contenders).filter((name) => only.includes(name)),
    }))
    .filter((run) => run.contenders.length > 0);
  return { help: values.help, rounds: Number(values.rounds), runs };
}

function parse(args) {
  try {
    return parseArgs({
      args,
      allowPositionals: true,
      options: {
        rounds: { type: 'string', default: String(DEFAULT_ROUNDS) },
        only: { type: 'string' },
        help: { type: 'boolean', short: 'h', default: false },
      },
    });
  } catch (error) {
    throw new UsageError(error.message, { cause: error });
  }
}

export function requireKnown(kind, names, known) {
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new UsageError(`There is no ${kind} "${unknown}". Choose from: ${known.join(', ')}.`);
  }
}
