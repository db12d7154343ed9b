import { createRequire } from 'node:module';
import { contenders, cpuForEach } from '../contenders/binding.mjs';
import { startPostgres } from '../contenders/postgres.mjs';

/** @type {import('../harness/suite.mjs').Suite} */
export default {
  title: "the application's CPU for one `select 1` through a pool of pg, on loopback",
  unit: 'µs',
  subject: 'bound',
  contenders,
  targets: [{ atMost: 1.1, of: 'unbound' }],
  async measure(contender) {
    const { Pool } = createRequire(new URL('../../package.json', import.meta.url))('pg');
    const server = await startPostgres();
    const pool = new Pool({ connectionString: server.url });
    try {
      return await cpuForEach(contender, async () => (await pool.query('select 1 as one')).rows[0].one, pool);
    } finally {
      await pool.end();
      await server.stop();
    }
  },
};
