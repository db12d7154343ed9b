import type { DataSource, EntityManager } from 'typeorm';
import type { Client, Transaction } from './client.js';

const over = (manager: EntityManager): Transaction => ({
  query: (text) => manager.query(text),
  nested: (work) => manager.transaction((inner) => work(over(inner))),
});

/** TypeORM is the same on either server, once its pool is bound. */
export function typeOrmClient(source: DataSource, busy: Client['busy']): Client {
  return {
    isBound: true,
    transaction: (work) => source.transaction((manager) => work(over(manager))),
    busy,
    close: () => source.destroy(),
  };
}
