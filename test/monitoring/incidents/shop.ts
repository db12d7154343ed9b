// The application that every incident happens to: 15 decorated methods behind five routes.
import type { Server } from 'node:http';
import { Controller, Get, Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Bulkhead,
  CircuitBreaker,
  Coalesce,
  Fallback,
  Hedge,
  Retryable,
  TimeboxModule,
  Timeout,
  type TimeboxModuleOptions,
} from 'nestjs-timebox';
import { Registry } from 'prom-client';
import { Dependency, SUBSTITUTE } from './dependency.js';

const SHORT = 1000;
const LONG = 5000;

@Injectable()
class Client {
  @Inject(Dependency) private readonly dependency!: Dependency;

  protected ask(method: string, limit: number) {
    return this.dependency.ask(`${this.constructor.name}.${method}`, limit);
  }
}

class Accounts extends Client {
  @Timeout(LONG)
  async session() {
    return this.ask('session', LONG);
  }

  @Timeout(SHORT)
  @Retryable()
  async profile() {
    return this.ask('profile', SHORT);
  }

  @Timeout(LONG)
  async orders() {
    return this.ask('orders', LONG);
  }
}

class Carts extends Client {
  @Timeout(SHORT)
  async items() {
    return this.ask('items', SHORT);
  }

  @Timeout(SHORT)
  @Bulkhead({ maxConcurrent: 50 })
  async shipping() {
    return this.ask('shipping', SHORT);
  }

  @Timeout(SHORT)
  @CircuitBreaker({ name: 'coupons' })
  async coupon() {
    return this.ask('coupon', SHORT);
  }
}

class Catalog extends Client {
  @Timeout(SHORT)
  async search() {
    return this.ask('search', SHORT);
  }

  @Timeout(SHORT)
  @Retryable()
  async facets() {
    return this.ask('facets', SHORT);
  }

  @Timeout(SHORT)
  async details() {
    return this.ask('details', SHORT);
  }
}

class Prices extends Client {
  /** One probe in each step, so that every step of the outage looks the same. */
  @Timeout(SHORT)
  @CircuitBreaker({ name: 'prices', openFor: '10s' })
  async quote() {
    return this.ask('quote', SHORT);
  }

  @Timeout(SHORT)
  @Coalesce({ key: () => 'all' })
  async rates() {
    return this.ask('rates', SHORT);
  }

  @Timeout(SHORT)
  async tax() {
    return this.ask('tax', SHORT);
  }
}

class Stock extends Client {
  @Timeout(SHORT)
  @Hedge({ delay: '100ms' })
  async level() {
    return this.ask('level', SHORT);
  }

  @Timeout(SHORT)
  @Fallback({ value: SUBSTITUTE })
  async similar() {
    return this.ask('similar', SHORT);
  }

  @Timeout(SHORT)
  async reserve() {
    return this.ask('reserve', SHORT);
  }
}

@Controller()
class Pages {
  constructor(
    private readonly dependency: Dependency,
    private readonly accounts: Accounts,
    private readonly carts: Carts,
    private readonly catalog: Catalog,
    private readonly prices: Prices,
    private readonly stock: Stock,
  ) {}

  @Get('products/:id')
  product() {
    return this.page(
      [this.catalog, 'details'],
      [this.prices, 'rates', 'quote'],
      [this.stock, 'level', 'similar'],
    );
  }

  @Get('search/:id')
  search() {
    return this.page([this.catalog, 'search', 'facets']);
  }

  @Get('carts/:id')
  cart() {
    return this.page(
      [this.carts, 'items', 'shipping', 'coupon'],
      [this.prices, 'tax'],
      [this.stock, 'reserve'],
    );
  }

  @Get('accounts/:id')
  account() {
    return this.page([this.accounts, 'profile', 'orders']);
  }

  @Get('reports/:id')
  report() {
    return this.page();
  }

  /** Loads the session, and then calls these methods in turn. */
  private async page(...needs: [Client, ...string[]][]): Promise<string[]> {
    this.dependency.arrivals++;
    // The requests of a step begin their work at one moment, however far apart they arrive.
    await new Promise((resolve) => setTimeout(resolve, 1));
    const parts: string[] = [];
    for (const [client, ...methods] of [[this.accounts, 'session'] as const, ...needs]) {
      for (const method of methods) {
        const name = `${client.constructor.name}.${method}`;
        parts.push(await this.dependency.watch(name, () => client[method]()));
      }
    }
    return parts;
  }
}

/** Starts an instance on that loopback port, and gives what stops it. */
export async function startShop(port: number, dependency: Dependency, options?: TimeboxModuleOptions) {
  // Few buckets make the thousand scrapes quicker. No figure that is compared comes from them.
  const metrics = { path: '/metrics', registry: new Registry(), buckets: [0.1, 1, 5] };
  @Module({
    imports: [TimeboxModule.forRoot({ ...options, metrics })],
    controllers: [Pages],
    providers: [{ provide: Dependency, useValue: dependency }, Accounts, Carts, Catalog, Prices, Stock],
  })
  class ShopModule {}

  const app = await NestFactory.create(ShopModule, { logger: false, abortOnError: false });
  const server = app.getHttpServer() as Server;
  // A busy machine may leave a connection idle for long, and the client must not find it closed.
  server.keepAliveTimeout = 0;
  await app.listen(port, '127.0.0.1');
  return async () => {
    server.closeAllConnections();
    await app.close();
  };
}
