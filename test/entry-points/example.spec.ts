import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from '@jest/globals';
import { TIMED_OUT } from './work.js';

const ENTRY = fileURLToPath(new URL('../../examples/dist/entry-points/src/main.js', import.meta.url));

it('the example shows a timeout at each entry point, and ends by itself', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [ENTRY], { timeout: 25_000 });
  expect(stdout.trim().split('\n')).toEqual([
    `TCP: ${JSON.stringify(TIMED_OUT)}`,
    `WebSocket: ${JSON.stringify({ ...TIMED_OUT, cause: { pattern: 'count' } })}`,
    'Interval: Stock.recount timed out',
  ]);
});
