import { readdirSync } from 'node:fs';

/** The folders of test/neighbours that each install one major of Nest. `NEST=10,11` picks some. */
export const NEST_FOLDERS = readdirSync(new URL('../test/neighbours', import.meta.url)).filter(
  (name) =>
    /^nest-\d+$/.test(name) && (process.env.NEST?.split(',').includes(name.slice('nest-'.length)) ?? true),
);
