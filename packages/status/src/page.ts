import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { advise } from '../../core/src/index.js';
import type { Application } from '../../nest/src/index.js';
import type { StatusSettings } from './options.js';
import { SlowCalls } from './slow-calls.js';
import { Snapshots } from './snapshots.js';

interface Answer {
  status: number;
  type: string;
  body: string;
}

interface Asset {
  type: string;
  files: (string | URL)[];
}

const MODULES = [
  'main',
  'banner',
  'routes',
  'table',
  'format',
  'history',
  'charts',
  'operations',
  'states',
  'advice',
  'clients',
  'trees',
];

const own = (name: string): URL => new URL(`../assets/${name}`, import.meta.url);
const uplot = (name: string): string => createRequire(import.meta.url).resolve(`uplot/dist/${name}`);

async function concatenate(files: Asset['files']): Promise<string> {
  return (await Promise.all(files.map((file) => readFile(file, 'utf8')))).join('\n');
}

/**
 * The page, its assets and its data. All share one path and differ in `?part=`: a URL that is only a query is
 * right whatever a prefix, a proxy or a trailing slash does to the path.
 */
export class Page {
  private readonly slowCalls: SlowCalls;
  private readonly snapshots: Snapshots;
  /** Found at boot, so that a missing uPlot stops it; read only when someone looks. */
  private readonly assets = new Map<string, Asset>([
    ['style', { type: 'text/css', files: [uplot('uPlot.min.css'), own('page.css')] }],
    ['uplot', { type: 'text/javascript', files: [uplot('uPlot.iife.min.js')] }],
    ...MODULES.map((name): [string, Asset] => [
      name,
      { type: 'text/javascript', files: [own(`${name}.js`)] },
    ]),
  ]);

  constructor(
    private readonly application: Application,
    readonly settings: StatusSettings,
  ) {
    this.slowCalls = new SlowCalls(application.runtime);
    this.snapshots = new Snapshots(application.runtime);
  }

  async answer(query: URLSearchParams): Promise<Answer> {
    const part = query.get('part');
    if (part === 'data') {
      const { runtime, settings } = this.application;
      const data = {
        ...this.snapshots.take(),
        advice: advise(runtime, settings.requestTimeout),
        clients: this.application.clients?.(),
        slowCalls: this.slowCalls.list(query.get('seen')),
      };
      return { status: 200, type: 'application/json', body: JSON.stringify(data) };
    }
    // The rest of the query is handed on, since a guard may read it. URLSearchParams encodes quotes and markup.
    const link = (name: string): string => {
      const linked = new URLSearchParams(query);
      linked.set('part', name);
      return `?${linked.toString()}`;
    };
    if (part === null) {
      const html = await readFile(own('page.html'), 'utf8');
      const body = html.replace(/\?part=(\w+)/g, (_, name: string) => link(name).replaceAll('&', '&amp;'));
      return { status: 200, type: 'text/html', body };
    }
    const asset = this.assets.get(part);
    if (!asset) return { status: 404, type: 'text/plain', body: 'The status page has no such part.' };
    // A module's specifier cannot be a query alone, so each import is resolved against the module's own URL.
    const body = (await concatenate(asset.files)).replace(
      /^import (\{[^}]*\}) from '\.\/(\w+)\.js';$/gm,
      (_, names: string, name: string) =>
        `const ${names} = await import(new URL('${link(name)}', import.meta.url));`,
    );
    return { status: 200, type: asset.type, body };
  }
}
