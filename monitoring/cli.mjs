#!/usr/bin/env node
// Writes the dashboards, the rules and their runbook into a folder. The command may import only Node's modules.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { monitoringFiles } from './cli/files.mjs';
import { readOptions, USAGE } from './cli/options.mjs';

function main() {
  const options = readOptions(process.argv.slice(2));
  if (options === 'help') return console.log(USAGE);

  const files = Object.entries(monitoringFiles(options)).map(([path, content]) => ({
    target: join(options.folder, path),
    content,
  }));
  // Before anything is written: thresholds get tuned in these copies.
  for (const { target, content } of options.force ? [] : files) {
    if (existsSync(target) && readFileSync(target, 'utf8') !== content) {
      throw new Error(`${target} exists and differs. Pass --force to replace it.`);
    }
  }
  for (const { target, content } of files) {
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(target, content);
    console.log(target);
  }
}

try {
  main();
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
