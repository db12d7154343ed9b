import { availableParallelism, cpus } from 'node:os';
import { planRun, USAGE, UsageError } from './harness/command-line.mjs';
import { prepare } from './harness/prepare.mjs';
import { formatReport } from './harness/report.mjs';
import { runRounds } from './harness/rounds.mjs';

async function main() {
  const { help, rounds, runs } = await planRun(process.argv.slice(2));
  if (help) {
    console.log(USAGE);
    return;
  }
  prepare();
  const cpu = cpus()[0]?.model.trim() ?? 'unknown CPU';
  const platform = `${process.platform} ${process.arch}`;
  console.log(`Node ${process.version}, ${platform}, ${cpu}, ${availableParallelism()} cores`);
  for (const { name, suite, contenders } of runs) {
    console.log(`\n${name}: ${suite.title}\n`);
    console.log(formatReport(suite, await runRounds(name, contenders, rounds)));
  }
}

try {
  await main();
} catch (error) {
  console.error(error instanceof UsageError ? `${error.message}\n\n${USAGE}` : error);
  process.exitCode = 1;
}
