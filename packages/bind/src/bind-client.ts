import { TimeboxConfigError } from '../../core/src/index.js';
import { Application } from '../../nest/src/index.js';
import { kindOfPool, type BindPoolOptions } from '../../sql/src/index.js';
import { useBinding } from './client-binding.js';
import { recognise } from './clients/kinds.js';
import { parseSqlOptions } from './options.js';

/**
 * Makes one database client obey scopes, and returns it. It is for a client that `TimeboxBindModule` cannot see,
 * such as one that is made for each tenant. Binding a client again only replaces the options.
 *
 * It takes TypeORM's `DataSource`, Sequelize, MikroORM, Knex, Kysely, Drizzle, Prisma 7, and pools of pg and mysql2.
 * For anything else it throws a `TimeboxConfigError`.
 *
 * @example const db = bindClient(new DataSource(options));
 */
export function bindClient<Client extends object>(client: Client, options: BindPoolOptions = {}): Client {
  const settings = parseSqlOptions(options, 'bindClient()');
  const found = recognise(client);
  if (!found) {
    throw new TimeboxConfigError(
      "bindClient(): client must be TypeORM's DataSource, Sequelize, MikroORM, Knex, Kysely, Drizzle, Prisma 7, " +
        `or a pool of pg or mysql2, but is ${kindOfPool(client)}`,
    );
  }
  const { binding } = useBinding(found, { settings, isPermanent: true });
  const explain = (problem: string): string => `bindClient(): ${found.kind.name} cannot be bound. ${problem}`;
  if (binding.problem) throw new TimeboxConfigError(explain(binding.problem));
  binding.onProblem ??= (problem): void =>
    Application.latest.runtime.log.warn(`bindClient ${found.kind.name}`, () => explain(problem));
  return client;
}
