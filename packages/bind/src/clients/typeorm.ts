import { patch } from '../../../core/src/index.js';
import type { ClientKind } from '../client-kind.js';
import { hasMethods, peek } from '../shape.js';
import { OTHER_DRIVER } from './unbindable.js';

interface Driver {
  readonly options: { readonly type: string };
  /** On PostgreSQL. */
  readonly master?: object;
  readonly slaves?: readonly object[];
  /** On MySQL, without and with replication. */
  readonly pool?: object;
  readonly poolCluster?: object;
}

const TYPES = ['postgres', 'cockroachdb', 'mysql', 'mariadb'];

export const typeOrm: ClientKind<Driver> = {
  name: 'TypeORM',
  coreOf(value) {
    const driver = hasMethods(value, 'createQueryRunner', 'getRepository') && peek(value, 'driver');
    return hasMethods(driver, 'obtainMasterConnection') && driver;
  },
  bind(driver, binder): void {
    if (!TYPES.includes(driver.options.type)) return binder.giveUp(OTHER_DRIVER);
    let primary: object | undefined;
    // Each `initialize()` makes new pools.
    const bindPools = (): void => {
      const current = driver.master ?? driver.poolCluster ?? driver.pool;
      if (!current || current === primary) return;
      primary = current;
      binder.bindInner([current, ...(driver.slaves ?? [])]);
    };
    binder.isWaiting = true;
    bindPools();
    for (const method of ['obtainMasterConnection', 'obtainSlaveConnection']) {
      binder.onUndo(
        patch(driver, method, (obtain) => (...args) => {
          bindPools();
          return obtain.apply(driver, args);
        }),
      );
    }
  },
};
