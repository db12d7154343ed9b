import type { TestContext } from 'node:test';
import { Logger } from '@nestjs/common';

/** Collects the warnings of the SQL adapters, and silences all others, until the test ends. */
export function warningsOf(t: TestContext): string[] {
  const warnings: string[] = [];
  t.mock.method(Logger.prototype, 'warn', (message: string) => {
    if (/PostgreSQL|MySQL/.test(message)) warnings.push(message);
  });
  return warnings;
}
