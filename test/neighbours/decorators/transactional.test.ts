import 'reflect-metadata';
import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, it } from 'node:test';
import * as cls from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { Module } from '@nestjs/common';
import { Test, type TestingModule } from '@nestjs/testing';
import { ClsModule } from 'nestjs-cls';
import { Fallback, Retryable, sleep, TimeboxModule, Timeout } from 'nestjs-timebox';
import { DataSource } from 'typeorm';
import * as patching from 'typeorm-transactional';
import { loadExample } from '../../support/doc-example.js';
import { type Postgres, startPostgres } from '../../support/postgres.js';
import { describeWith } from '../support/describe-with.js';
import { twins } from '../support/twins.js';

/** `open` gives the module that the library needs, and its way to the current transaction. */
const LIBRARIES = [
  {
    // Its decorator puts a new function around the method.
    name: 'typeorm-transactional',
    Transactional: patching.Transactional,
    open(source: DataSource) {
      patching.initializeTransactionalContext({ storageDriver: patching.StorageDriver.AUTO });
      patching.addTransactionalDataSource(source);
      return { imports: [], manager: () => source.manager };
    },
  },
  {
    // Its decorator puts a Proxy around the method, through which the method's own properties show.
    name: '@nestjs-cls/transactional',
    Transactional: cls.Transactional,
    open(source: DataSource) {
      @Module({ providers: [{ provide: DataSource, useValue: source }], exports: [DataSource] })
      class DatabaseModule {}
      const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
      const plugins = [new cls.ClsPluginTransactional({ imports: [DatabaseModule], adapter })];
      return {
        imports: [ClsModule.forRoot({ plugins })],
        manager: () => cls.TransactionHost.getInstance<TransactionalAdapterTypeOrm>().tx,
      };
    },
  },
];

const RETRY = { delay: 1 };

describeWith('postgres', 'initdb')('@Transactional', () => {
  let postgres: Postgres;
  before(async () => (postgres = await startPostgres()));
  after(() => postgres.stop());

  for (const { name, Transactional, open } of LIBRARIES) {
    describe(`of ${name}`, () => {
      let source: DataSource;
      let app: TestingModule;
      let library: ReturnType<typeof open>;
      /** The transaction of each attempt. */
      let transactions: string[];

      before(async () => {
        source = await new DataSource({ type: 'postgres', url: postgres.url }).initialize();
        library = open(source);
        const imports = [...library.imports, TimeboxModule.forRoot({ metrics: false })];
        app = await Test.createTestingModule({ imports }).compile();
        await app.init();
      });
      after(async () => {
        await app.close();
        await source.destroy();
      });
      beforeEach(async () => {
        transactions = [];
        await source.query(`
          DROP TABLE IF EXISTS credits;
          CREATE TABLE credits (amount int, receipt int UNIQUE DEFERRABLE INITIALLY DEFERRED)`);
      });

      async function credit({ failures = 0 } = {}) {
        const [{ id }] = await library
          .manager()
          .query('INSERT INTO credits VALUES (100) RETURNING txid_current() AS id');
        if (transactions.push(id) <= failures) throw new Error('the ledger is busy');
      }

      async function outcome() {
        const [{ committed }] = await source.query(
          'SELECT coalesce(sum(amount), 0)::int AS committed FROM credits',
        );
        return { committed, attempts: transactions.length, transactions: new Set(transactions).size };
      }

      const THIRD_COMMITS = { committed: 100, attempts: 3, transactions: 3 };

      it("retries the manual's example whole, after a serialization failure", async () => {
        const page = new URL('docs/transactions.md', import.meta.resolve('nestjs-timebox/package.json'));
        async function add() {
          await credit();
          if (transactions.length === 2)
            await library.manager().query("DO $$ BEGIN RAISE SQLSTATE '40001'; END $$");
        }
        const { Transfers }: any = await loadExample(page, 'class Transfers', {
          Transactional,
          accounts: { add },
        });
        await new Transfers().move('a', 'b', 100);
        assert.deepEqual(await outcome(), { committed: 200, attempts: 4, transactions: 2 });
      });

      twins('commits a call that succeeds, once', async ({ Retryable, Timeout }) => {
        class Accounts {
          @Retryable(RETRY)
          @Transactional()
          @Timeout('10s')
          async pay() {
            await credit();
            return 'paid';
          }
        }
        assert.equal(await new Accounts().pay(), 'paid');
        assert.deepEqual(await outcome(), { committed: 100, attempts: 1, transactions: 1 });
      });

      twins('rolls back each failed call of a caller that tries again', async ({ Monitor, Timeout }) => {
        class Accounts {
          @Monitor()
          @Transactional()
          @Timeout('10s')
          async pay() {
            await credit({ failures: 2 });
          }
        }
        const accounts = new Accounts();
        await assert.rejects(accounts.pay(), /busy/);
        await assert.rejects(accounts.pay(), /busy/);
        await accounts.pay();
        assert.deepEqual(await outcome(), THIRD_COMMITS);
      });

      const ORDERS = {
        '@Retryable @Transactional': [Retryable(RETRY), Transactional()],
        '@Retryable @Transactional @Timeout': [Retryable(RETRY), Transactional(), Timeout('10s')],
        '@Retryable @Timeout @Transactional': [Retryable(RETRY), Timeout('10s'), Transactional()],
        '@Timeout @Retryable @Transactional': [Timeout('10s'), Retryable(RETRY), Transactional()],
      };
      for (const [order, decorators] of Object.entries(ORDERS)) {
        it(`gives each attempt its own transaction under ${order}`, async () => {
          const written: MethodDecorator = (target, key, descriptor) =>
            Reflect.decorate(decorators, target, key, descriptor);
          class Accounts {
            @written
            async pay() {
              await credit({ failures: 2 });
            }
          }
          await new Accounts().pay();
          assert.deepEqual(await outcome(), THIRD_COMMITS);
        });
      }

      it("gives each attempt of a class's retry its own transaction", async () => {
        @Retryable(RETRY)
        class Accounts {
          @Transactional()
          async pay() {
            await credit({ failures: 2 });
          }
        }
        await new Accounts().pay();
        assert.deepEqual(await outcome(), THIRD_COMMITS);
      });

      it("keeps a class's retry outside, when a policy is written beneath it", async () => {
        @Retryable(RETRY)
        class Accounts {
          @Transactional()
          @Timeout('10s')
          async pay() {
            await credit({ failures: 2 });
          }
        }
        await new Accounts().pay();
        assert.deepEqual(await outcome(), THIRD_COMMITS);
      });

      it("keeps a subclass's retry outside, when the method is inherited", async () => {
        class Accounts {
          @Transactional()
          @Timeout('10s')
          async pay() {
            await credit({ failures: 2 });
          }
        }
        @Retryable(RETRY)
        class PatientAccounts extends Accounts {}

        await new PatientAccounts().pay();
        assert.deepEqual(await outcome(), THIRD_COMMITS);
      });

      it('holds every attempt of a retry that is written beneath it', async () => {
        class Accounts {
          @Transactional()
          @Retryable(RETRY)
          async pay() {
            await credit({ failures: 2 });
          }
        }
        await new Accounts().pay();
        assert.deepEqual(await outcome(), { committed: 300, attempts: 3, transactions: 1 });
      });

      it('rolls back an attempt that timed out', async () => {
        class Accounts {
          @Retryable(RETRY)
          @Transactional()
          @Timeout('1s')
          async pay() {
            await credit();
            if (transactions.length === 1) await sleep('1h');
          }
        }
        await new Accounts().pay();
        assert.deepEqual(await outcome(), { committed: 100, attempts: 2, transactions: 2 });
      });

      it('rolls back a call that a fallback above it answers', async () => {
        class Accounts {
          @Fallback(() => 'later')
          @Transactional()
          @Timeout('10s')
          async pay() {
            await credit({ failures: 1 });
            return 'paid';
          }
        }
        assert.equal(await new Accounts().pay(), 'later');
        assert.deepEqual(await outcome(), { committed: 0, attempts: 1, transactions: 1 });
      });

      it('shows a failed COMMIT to the retry above it', async () => {
        class Accounts {
          @Retryable({ ...RETRY, retryOn: ['23505'] })
          @Transactional()
          @Timeout('10s')
          async pay() {
            await credit();
            if (transactions.length < 3)
              await library.manager().query('INSERT INTO credits VALUES (0, 1), (0, 1)');
          }
        }
        await new Accounts().pay();
        assert.deepEqual(await outcome(), THIRD_COMMITS);
      });
    });
  }
});
