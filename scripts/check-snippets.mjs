// Type-checks every ```ts block of the Markdown files, each as a module of its own, against the sources.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';

const root = resolve(import.meta.dirname, '..');
const pages = execFileSync(
  'git',
  ['ls-files', '--cached', '--others', '--exclude-standard', '*.md', ':!api'],
  {
    cwd: root,
    encoding: 'utf8',
  },
);

/** By the name of a file that does not exist. Blank lines in front keep the page's line numbers. */
const snippets = new Map();
for (const page of pages.split('\n').filter(Boolean)) {
  const text = readFileSync(resolve(root, page), 'utf8');
  for (const { 1: code, index } of text.matchAll(/^```(?:ts|typescript)\n([^]*?)^```/gm)) {
    const line = text.slice(0, index).split('\n').length;
    snippets.set(`${resolve(root, page)}.${line}.ts`, `${'\n'.repeat(line)}${code}export {};\n`);
  }
}

const config = ts.readConfigFile(resolve(root, 'tsconfig.json'), (path) => ts.sys.readFile(path)).config;
const { options } = ts.parseJsonConfigFileContent(config, ts.sys, root);
const host = ts.createCompilerHost(options);
host.fileExists = (path) => snippets.has(path) || ts.sys.fileExists(path);
host.readFile = (path) => snippets.get(path) ?? ts.sys.readFile(path);
const program = ts.createProgram([...snippets.keys()], options, host);
const faults = [...snippets.keys()]
  .map((path) => program.getSourceFile(path))
  .flatMap((file) => [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]);

if (faults.length > 0) console.error(ts.formatDiagnostics(faults, host).replace(/\.md\.\d+\.ts/g, '.md'));
console.log(`${snippets.size} snippets, ${faults.length} errors`);
process.exitCode = faults.length > 0 || snippets.size === 0 ? 1 : 0;
