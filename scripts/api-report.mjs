// Compares each entry point's built types with its report in api/. With --update, rewrites the reports.
import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CompilerState, Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { entryPoints } from './entry-points.mjs';

const update = process.argv.includes('--update');
const root = fileURLToPath(new URL('..', import.meta.url));
const reportFolder = join(root, 'api');
const typeFiles = entryPoints.map(({ types }) => join(root, types));

const configs = entryPoints.map(({ specifier, types }) =>
  ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, types),
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { extends: './tsconfig.base.json', files: typeFiles } },
      apiReport: {
        enabled: true,
        reportFileName: specifier.replaceAll('/', '-'),
        reportFolder,
        reportTempFolder: join(root, 'node_modules/.cache/api'),
        // A type that a public signature mentions is part of the API, whether or not it has a public name.
        includeForgottenExports: true,
      },
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: {
          default: { logLevel: 'warning' },
          'ae-forgotten-export': { logLevel: 'none' },
          'ae-missing-release-tag': { logLevel: 'none' },
          'ae-undocumented': { logLevel: 'none' },
          'ae-unresolved-link': { logLevel: 'none' },
        },
      },
    },
  }),
);

mkdirSync(reportFolder, { recursive: true });
const compilerState = CompilerState.create(configs[0], { additionalEntryPoints: typeFiles });
const problems = [];

for (const config of configs) {
  const { succeeded, apiReportChanged } = Extractor.invoke(config, {
    compilerState,
    localBuild: update,
    printApiReportDiff: !update,
    messageCallback: (message) => {
      if (message.logLevel === ExtractorLogLevel.Info) message.handled = true;
    },
  });
  if (succeeded) continue;
  const report = `api/${config.reportConfigs[0].fileName}`;
  problems.push(
    apiReportChanged && !update ? `${report} is out of date: run "npm run api".` : `${report}: see above.`,
  );
}

for (const file of readdirSync(reportFolder)) {
  if (configs.some((config) => config.reportConfigs[0].fileName === file)) continue;
  if (update) rmSync(join(reportFolder, file));
  else problems.push(`api/${file} has no entry point: run "npm run api".`);
}

for (const problem of problems) console.error(problem);
process.exitCode = problems.length === 0 ? 0 : 1;
