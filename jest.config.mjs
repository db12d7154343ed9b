/** @type {import('jest').Config} */
export default {
  testEnvironment: '<rootDir>/test/support/jest-environment.mjs',
  testMatch: ['**/*.spec.ts'],
  // Those suites run under node:test, with packages of their own.
  modulePathIgnorePatterns: ['<rootDir>/test/neighbours/'],
  extensionsToTreatAsEsm: ['.ts'],
  // With isolatedModules in the tsconfig, ts-jest only transpiles: `npm run typecheck` checks the types.
  transform: { '\\.ts$': ['ts-jest', { useESM: true, tsconfig: '<rootDir>/tsconfig.json' }] },
  moduleNameMapper: {
    '^nestjs-timebox$': '<rootDir>/packages/index.ts',
    '^nestjs-timebox/([\\w-]+)$': '<rootDir>/packages/$1/src/index.ts',
    '^(\\.{1,2}/.*)\\.js$': ['$1.js', '$1.ts'],
  },
  // One more than two cores, since many suites wait for servers and real timers.
  maxWorkers: 3,
  // Jest cannot free the ES modules of a finished file, so a worker is replaced once it has grown.
  workerIdleMemoryLimit: '1500MB',
  // Freeing such a heap can take longer than the default of 500 ms, which Jest then reports as a leak.
  workerGracefulExitTimeout: 10_000,
  // Room for a busy machine. No test should come near it.
  testTimeout: 30_000,
};
