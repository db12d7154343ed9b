import { readFileSync } from 'node:fs';

const manifest = JSON.parse(readFileSync(new URL('package.json', import.meta.url), 'utf8'));
const peers = Object.keys(manifest.peerDependencies);
const dependencies = Object.keys(manifest.dependencies);
const requiredPeers = peers.filter((name) => !manifest.peerDependenciesMeta?.[name]?.optional);

/** Matches the files of these npm packages, and of their types. */
const npm = (names) => `node_modules/(@types/)?(${names.join('|')})/`;

/** Matches the given folders of packages/. */
const inside = (...names) => `^packages/(${names.join('|')})/`;

const ROOT_ENTRY = '^packages/index\\.ts$';
const ROOT_PACKAGES = ['core', 'prometheus', 'nest'];

/** A rule that `from` imports nothing in packages/ but what `allowed` matches. */
const direction = (from, ...allowed) => ({
  name: 'direction',
  comment: 'Imports point one way: adapters -> nest -> prometheus -> core.',
  from,
  to: { path: '^packages/', pathNot: allowed },
});

/** The folders of a package's source, top floor first. */
const FLOORS = {
  core: [
    'advice',
    'background',
    'runtime',
    'results',
    'policies',
    'state',
    'pipeline',
    'scope',
    'telemetry',
    'options',
    'errors',
    'time',
  ],
  nest: ['module', 'decorators', 'requests', 'routes', 'methods', 'transports', 'application'],
};

/** Each folder imports only itself and the floors below. One that is not listed imports none. */
const floors = Object.entries(FLOORS).flatMap(([name, folders]) => {
  const source = `^packages/${name}/src/`;
  const only = (from, allowed) => ({
    name: 'floors',
    comment: `No import points up, types included: ${folders.join(' > ')}.`,
    from,
    to: { path: source, pathNot: allowed.map((folder) => `${source}${folder}/`) },
  });
  return [
    ...folders.map((folder, index) => only({ path: `${source}${folder}/` }, folders.slice(index))),
    only({ path: `${source}([^/]+)/`, pathNot: `${source}(${folders.join('|')})/` }, ['$1']),
  ];
});

const rules = [
  ...floors,
  {
    name: 'policies-stand-alone',
    comment: "A policy's folder knows no other policy.",
    from: { path: '^packages/core/src/policies/([^/]+)' },
    to: { path: '^packages/core/src/policies/[^/]+/', pathNot: '^packages/core/src/policies/$1/' },
  },
  {
    name: 'results-know-no-policy',
    comment: 'Kinds of result and policies meet only in the pipeline.',
    from: { path: '^packages/core/src/results/' },
    to: { path: '^packages/core/src/(policies|state)/' },
  },
  direction({ path: inside('core') }, inside('core')),
  direction({ path: inside('prometheus') }, inside('prometheus', 'core')),
  direction({ path: [inside('nest'), ROOT_ENTRY] }, inside(...ROOT_PACKAGES)),
  // These adapters implement the store and the alarms that the tasks package defines.
  direction({ path: '^packages/(redis|rocketmq)/' }, '^packages/$1/', inside('tasks', ...ROOT_PACKAGES)),
  direction({ path: '^packages/(pg|mysql)/' }, '^packages/$1/', inside('sql', ...ROOT_PACKAGES)),
  direction({ path: inside('bind') }, inside('bind', 'http', 'grpc', 'pg', 'mysql', 'sql', ...ROOT_PACKAGES)),
  direction(
    {
      path: '^packages/([^/]+)/',
      pathNot: inside('bind', 'redis', 'rocketmq', 'pg', 'mysql', ...ROOT_PACKAGES),
    },
    '^packages/$1/',
    inside(...ROOT_PACKAGES),
  ),
  {
    name: 'through-the-index',
    comment:
      'A package is imported only through its src/index.ts, or its src/internal.ts where the index is public.',
    from: { path: '^packages/([^/]+)' },
    to: {
      path: '^packages/[^/]+/',
      pathNot: ['^packages/$1/', '^packages/[^/]+/src/(index|internal)\\.ts$'],
    },
  },
  {
    name: 'core-stands-alone',
    comment: 'core imports nothing of Nest or prom-client, not even types.',
    from: { path: inside('core') },
    to: { path: npm(['@nestjs', 'prom-client', 'reflect-metadata']) },
  },
  {
    name: 'root-loads-no-optional-peer',
    comment: 'The root import must load with only the required peers installed.',
    from: { path: [ROOT_ENTRY, inside(...ROOT_PACKAGES)] },
    to: {
      path: 'node_modules/',
      pathNot: npm([...dependencies, ...requiredPeers]),
      dependencyTypesNot: ['type-only', 'dynamic-import'],
    },
  },
  {
    name: 'declared-dependencies',
    comment: 'Shipped code loads only shipped code, Node, dependencies and peers.',
    from: { path: '^packages/' },
    to: {
      pathNot: ['^packages/', npm([...dependencies, ...peers])],
      dependencyTypesNot: ['core', 'type-only'],
    },
  },
  {
    name: 'no-runtime-cycle',
    comment: 'In a cycle, ESM and CommonJS each leave a different binding undefined while loading.',
    from: {},
    to: { circular: true, viaOnly: { dependencyTypesNot: ['type-only'] } },
  },
];

/** @type {import('dependency-cruiser').IConfiguration} */
export default {
  forbidden: rules.map((rule) => ({ severity: 'error', ...rule })),
  options: {
    exclude: ['\\.spec\\.ts$', '^packages/[^/]+/assets/'],
    doNotFollow: 'node_modules',
    tsPreCompilationDeps: true,
    enhancedResolveOptions: {
      exportsFields: ['exports'],
      conditionNames: ['import', 'require', 'node', 'default'],
    },
  },
};
