// Runs a built example in this process, so that signals reach it directly.
import { existsSync, readdirSync } from 'node:fs';

const examples = new URL('../examples/', import.meta.url);
const names = readdirSync(examples).filter((name) => existsSync(new URL(`${name}/src/main.ts`, examples)));
const [name] = process.argv.splice(2, 1);

if (!names.includes(name)) {
  if (name) console.error(`There is no example named "${name}".`);
  console.error(`Usage: npm run example -- <${names.join(' | ')}>`);
  process.exit(2);
}

// npm passes SIGTERM to the shell between it and us, and some shells die without passing it on.
const parent = process.ppid;
const orphanWatch = setInterval(() => {
  if (process.ppid === parent) return;
  clearInterval(orphanWatch);
  process.kill(process.pid, 'SIGTERM');
}, 500).unref();

await import(new URL(`dist/${name}/src/main.js`, examples).href);
