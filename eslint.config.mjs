import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// These judge annotations, which plain JavaScript cannot have and tests need not have.
const withoutAnnotations = {
  '@typescript-eslint/explicit-function-return-type': 'off',
  '@typescript-eslint/no-explicit-any': 'off',
  '@typescript-eslint/no-unsafe-argument': 'off',
  '@typescript-eslint/no-unsafe-assignment': 'off',
  '@typescript-eslint/no-unsafe-call': 'off',
  '@typescript-eslint/no-unsafe-member-access': 'off',
  '@typescript-eslint/no-unsafe-return': 'off',
};

export default defineConfig(
  globalIgnores(['**/dist/', 'coverage/', 'test/neighbours/generated/', '**/*.min.js']),
  js.configs.recommended,
  tseslint.configs.recommendedTypeChecked,
  {
    languageOptions: {
      parserOptions: { project: './tsconfig.json', tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      // The library hands on whatever the user's code threw, and that need not be an Error.
      '@typescript-eslint/prefer-promise-reject-errors': [
        'error',
        { allowThrowingUnknown: true, allowThrowingAny: true },
      ],
      '@typescript-eslint/only-throw-error': [
        'error',
        { allowThrowingUnknown: true, allowThrowingAny: true },
      ],
      // `async` without `await` is how a method says that it returns a promise, and decorators go by that.
      '@typescript-eslint/require-await': 'off',
    },
  },
  {
    files: ['packages/*/src/**'],
    rules: { 'no-console': 'error' },
  },
  {
    files: ['**/*.{js,mjs,cjs}'],
    ignores: ['packages/*/assets/**/*.js'],
    languageOptions: { globals: globals.node },
    rules: withoutAnnotations,
  },
  {
    files: ['packages/*/assets/**/*.js'],
    languageOptions: { globals: globals.browser },
    rules: withoutAnnotations,
  },
  {
    files: ['**/*.spec.ts', 'test/**'],
    rules: {
      ...withoutAnnotations,
      // Tests throw odd values, take methods off their objects and write generators that only fail.
      'no-console': 'off',
      '@typescript-eslint/no-require-imports': 'off',
      'require-yield': 'off',
      '@typescript-eslint/only-throw-error': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/unbound-method': 'off',
    },
  },
  {
    files: ['**/*.test.mjs', 'test/neighbours/**'],
    rules: {
      '@typescript-eslint/no-floating-promises': [
        'error',
        { allowForKnownSafeCalls: [{ from: 'package', package: 'node:test', name: ['describe', 'it'] }] },
      ],
    },
  },
);
