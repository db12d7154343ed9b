import type { ClientKind } from '../client-kind.js';
import { isObject } from '../shape.js';
import { mysqlCluster, mysqlPool, pgPool, pgPromise } from './driver-pools.js';
import { drizzle } from './drizzle.js';
import { grpcClient } from './grpc.js';
import { knex } from './knex.js';
import { kysely } from './kysely.js';
import { mikroOrm } from './mikro-orm.js';
import { prisma } from './prisma.js';
import { sequelize } from './sequelize.js';
import { typeOrm } from './typeorm.js';
import { UNBINDABLE } from './unbindable.js';

const KINDS: readonly ClientKind[] = [
  typeOrm,
  sequelize,
  mikroOrm,
  knex,
  kysely,
  drizzle,
  prisma,
  pgPromise,
  pgPool,
  mysqlPool,
  mysqlCluster,
  grpcClient,
  ...UNBINDABLE,
];

export interface Client {
  readonly kind: ClientKind;
  readonly core: object;
}

export function recognise(value: unknown): Client | undefined {
  if (!isObject(value)) return undefined;
  for (const kind of KINDS) {
    const core = kind.coreOf(value);
    if (isObject(core)) return { kind, core };
  }
  return undefined;
}
