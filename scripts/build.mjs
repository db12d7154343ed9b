// Builds packages/ into dist/esm and dist/cjs, each with its types and assets. It does not check types.
// dist is never emptied and each file is replaced in one step, so it can be read during a build.
import { createHash } from 'node:crypto';
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const startedAt = Date.now();
const root = fileURLToPath(new URL('..', import.meta.url));
const sources = join(root, 'packages');
const dist = join(root, 'dist');

/** @param {string} folder */
function filesUnder(folder) {
  if (!existsSync(folder)) return [];
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
}

/** @param {string[]} files */
function hashOf(files) {
  const hash = createHash('sha256');
  for (const file of files.sort()) hash.update(`${relative(root, file)}\0`).update(readFileSync(file));
  return hash.digest('hex');
}

// Most commands build first. The record of the last build's input and output spares them the compiler.
const record = join(root, 'node_modules/.cache/timebox-build');
const settings = [
  'package.json',
  'tsconfig.base.json',
  'tsconfig.build.json',
  'scripts/build.mjs',
  'node_modules/typescript/package.json',
];
const input = hashOf([...filesUnder(sources), ...settings.map((file) => join(root, file))]);
const state = () => `${input} ${hashOf(filesUnder(dist).filter((file) => !file.endsWith('.tmp')))}`;
if (existsSync(record) && readFileSync(record, 'utf8') === state()) process.exit(0);

// An import would first scan the compiler's 9 MB for its exports.
/** @type {typeof import('typescript')} */
const ts = createRequire(import.meta.url)('typescript');

/** @param {readonly import('typescript').Diagnostic[]} diagnostics */
function exitOnErrors(diagnostics) {
  if (diagnostics.length === 0) return;
  const host = { getCanonicalFileName: String, getCurrentDirectory: () => root, getNewLine: () => '\n' };
  console.error(ts.formatDiagnostics(diagnostics, host));
  process.exit(1);
}

/** @param {string} esm */
function toCommonJs(esm) {
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
  const { outputText } = ts.transpileModule(esm, { compilerOptions });
  // A bundler lets an optional package be missing only if its `require` stands in the `try` itself, in no callback.
  const direct = outputText.replace(
    /await Promise\.resolve\(\)\.then\(\(\) => ((?:__importStar\()?require\('[^']+'\)\)?)\)(?=;)/g,
    '$1',
  );
  return direct.replaceAll('import.meta.url', "require('node:url').pathToFileURL(__filename).href");
}

/** @returns {Map<string, string | Buffer>} The content of dist, by path. */
function compile() {
  const { config } = ts.readConfigFile(join(root, 'tsconfig.build.json'), (path) => ts.sys.readFile(path));
  const { fileNames, options, errors } = ts.parseJsonConfigFileContent(config, ts.sys, root);
  exitOnErrors(errors);
  const program = ts.createProgram(fileNames, { ...options, noCheck: true });
  exitOnErrors(program.getSyntacticDiagnostics());

  const output = new Map([[join(dist, 'cjs/package.json'), '{ "type": "commonjs" }\n']]);
  const add = (path, esm, cjs = esm) =>
    output.set(join(dist, 'esm', path), esm).set(join(dist, 'cjs', path), cjs);

  const { diagnostics } = program.emit(undefined, (file, text) => {
    add(relative(join(dist, 'esm'), resolve(file)), text, file.endsWith('.js') ? toCommonJs(text) : text);
  });
  exitOnErrors(diagnostics);

  // Assets keep their place, so `new URL('../assets/x', import.meta.url)` holds in the source and both builds.
  for (const name of readdirSync(sources)) {
    for (const file of filesUnder(join(sources, name, 'assets')))
      add(relative(sources, file), readFileSync(file));
  }
  return output;
}

const output = compile();

for (const [file, content] of output) {
  if (existsSync(file) && readFileSync(file).equals(Buffer.from(content))) continue;
  mkdirSync(dirname(file), { recursive: true });
  const draft = `${file}.${process.pid}.tmp`;
  writeFileSync(draft, content);
  renameSync(draft, file);
}

// Removes the output of deleted sources. A file younger than this build belongs to one running beside it.
for (const file of filesUnder(dist)) {
  if (output.has(file)) continue;
  const stats = statSync(file, { throwIfNoEntry: false });
  if (stats && stats.mtimeMs < startedAt - 1000) rmSync(file, { force: true });
}

mkdirSync(dirname(record), { recursive: true });
writeFileSync(record, state());
