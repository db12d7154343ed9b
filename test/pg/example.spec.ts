import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it } from '@jest/globals';
import { describeWith } from '../support/binaries.js';
import { startPostgres } from '../support/postgres.js';

const ENTRY = fileURLToPath(new URL('../../examples/dist/pg/src/main.js', import.meta.url));

const run = (url: string) =>
  promisify(execFile)(process.execPath, [ENTRY], {
    env: { ...process.env, DATABASE_URL: url },
    timeout: 25_000,
  });

it('the pg example asks for DATABASE_URL', async () => {
  await expect(run('')).rejects.toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Set DATABASE_URL'),
  });
});

describeWith('postgres', 'initdb')('the pg example', () => {
  it('shows its query gone from the server, and ends', async () => {
    const server = await startPostgres();
    const { stdout } = await run(server.url).finally(server.stop);
    expect(stdout).toContain('The caller got: TimeoutError');
    expect(stdout).toContain('Queries still sleeping on the server: 0');
  }, 60_000);
});
