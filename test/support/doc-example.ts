import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';

const ts = createRequire(import.meta.url)('typescript') as typeof import('typescript');

/**
 * Runs the first `ts` block of a Markdown file that contains `mark`, and gives its exports. `declared` supplies
 * what the block only declares.
 *
 * @example await loadExample(new URL('../../docs/tasks.md', import.meta.url), 'class Orders', { refund })
 */
export async function loadExample(page: URL, mark: string, declared: Record<string, unknown> = {}) {
  const blocks = [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
  const source = blocks.find((code) => code.includes(mark));
  if (source === undefined) throw new Error(`No example in ${page.pathname} has: ${mark}`);
  const { outputText } = ts.transpileModule(source, {
    compilerOptions: {
      module: ts.ModuleKind.CommonJS,
      target: ts.ScriptTarget.ES2022,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
    },
  });
  const modules = new Map<string, unknown>();
  for (const [, name] of outputText.matchAll(/require\("(.+?)"\)/g))
    modules.set(name, { __esModule: true, ...((await import(name)) as object) });
  const exports: Record<string, unknown> = {};
  const given = { exports, require: (name: string) => modules.get(name), Reflect, ...declared };
  Reflect.apply(compileFunction(outputText, Object.keys(given)), undefined, Object.values(given));
  return exports;
}
