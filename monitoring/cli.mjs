#!/usr/bin/env node
// Copies the dashboards and rules out of the package, for any metric prefix. It may import only Node's modules.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';

const USAGE = 'Usage: nestjs-timebox monitoring <folder> [--prefix timebox_] [--force]';
const DEFAULT_PREFIX = 'timebox_';

/** @param {string} text @param {string} prefix */
function withPrefix(text, prefix) {
  if (prefix === DEFAULT_PREFIX) return text;
  // Grafana replaces a dashboard that has the same uid or title. A uid holds only 40 characters.
  const suffix = createHash('sha256').update(prefix).digest('hex').slice(0, 8);
  return text
    .replace(/("uid": "|"\/d\/)timebox-[a-z]+/g, `$&-${suffix}`)
    .replaceAll(DEFAULT_PREFIX, prefix)
    .replace(/("title": "Timebox [a-z]+)"/, `$1 (${prefix || 'no prefix'})"`);
}

function main() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      prefix: { type: 'string' },
      force: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  const { prefix = DEFAULT_PREFIX, force, help } = values;
  if (help) return console.log(USAGE);
  const [command, folder] = positionals;
  if (command !== 'monitoring' || !folder || positionals.length > 2) throw new Error(USAGE);
  if (!/^([a-zA-Z_]\w*)?$/.test(prefix)) {
    throw new Error(
      `--prefix must be letters, digits and underscores, not starting with a digit; got ${JSON.stringify(prefix)}`,
    );
  }

  const dashboards = readdirSync(new URL('grafana', import.meta.url)).map((name) => `grafana/${name}`);
  const files = [...dashboards, 'prometheus/alerts.yml'].map((path) => ({
    target: join(folder, path),
    content: withPrefix(readFileSync(new URL(path, import.meta.url), 'utf8'), prefix),
  }));
  // Before anything is written: thresholds get tuned in these copies.
  for (const { target, content } of force ? [] : files) {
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
