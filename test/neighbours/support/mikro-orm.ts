import { createRequire } from 'node:module';

/** MikroORM 7 needs Node 22.17, so only the run on a newer Node has it. */
export const MIKRO_ORM_MAJORS = Number.parseInt(process.versions.node) >= 24 ? [6, 7] : [6];

const NEIGHBOURS = new URL('test/neighbours/', import.meta.resolve('nestjs-timebox/package.json'));

/** The two majors cannot share a folder. */
export function loadMikroOrm(major: number, driver: 'postgresql' | 'mysql') {
  const load = createRequire(new URL(major === 7 ? 'mikro-orm-7/' : './', NEIGHBOURS));
  const { PostgreSqlDriver, MySqlDriver } = load(`@mikro-orm/${driver}`);
  return {
    MikroORM: load('@mikro-orm/core').MikroORM,
    EntitySchema: load('@mikro-orm/core').EntitySchema,
    MikroOrmModule: load('@mikro-orm/nestjs').MikroOrmModule,
    options: {
      driver: PostgreSqlDriver ?? MySqlDriver,
      entities: [],
      discovery: { warnWhenNoEntities: false },
    },
  };
}
