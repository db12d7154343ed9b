// The application that every incident happens to: 15 decorated methods behind five routes.
import type { Server } from 'node:http';
import { Controller, Get, Inject, Injectable, Module, Param } from '@nestjs/common';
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

  protected ask(method: string, id: number, limit: number) {
    return this.dependency.ask(`${this.constructor.name}.${method}`, id, limit);
  }
}

class Accounts extends Client {
  @Timeout(LONG)
  async session(id: number) {
    return this.ask('session', id, LONG);
  }

  @Timeout(SHORT)
  @Retryable()
  async profile(id: number) {
    return this.ask('profile', id, SHORT);
  }

  @Timeout(LONG)
  async orders(id: number) {
    return this.ask('orders', id, LONG);
  }
}

class Carts extends Client {
  @Timeout(SHORT)
  async items(id: number) {
    return this.ask('items', id, SHORT);
  }

  @Timeout(SHORT)
  @Bulkhead({ maxConcurrent: 50 })
  async shipping(id: number) {
    return this.ask('shipping', id, SHORT);
  }

  @Timeout(SHORT)
  @CircuitBreaker({ name: 'coupons' })
  async coupon(id: number) {
    return this.ask('coupon', id, SHORT);
  }
}

class Catalog extends Client {
  @Timeout(SHORT)
  async search(id: number) {
    return this.ask('search', id, SHORT);
  }

  @Timeout(SHORT)
  @Retryable()
  async facets(id: number) {
    return this.ask('facets', id, SHORT);
  }

  @Timeout(SHORT)
  async details(id: number) {
    return this.ask('details', id, SHORT);
  }
}

class Prices extends Client {
  /** One probe in each step, so that every step of the outage looks the same. */
  @Timeout(SHORT)
  @CircuitBreaker({ name: 'prices', openFor: '10s' })
  async quote(id: number) {
    return this.ask('quote', id, SHORT);
  }

  @Timeout(SHORT)
  @Coalesce({ key: () => 'all' })
  async rates(id: number) {
    return this.ask('rates', id, SHORT);
  }

  @Timeout(SHORT)
  async tax(id: number) {
    return this.ask('tax', id, SHORT);
  }
}

class Stock extends Client {
  @Timeout(SHORT)
  @Hedge({ delay: '100ms' })
  async level(id: number) {
    return this.ask('level', id, SHORT);
  }

  @Timeout(SHORT)
  @Fallback({ value: SUBSTITUTE })
  async similar(id: number) {
    return this.ask('similar', id, SHORT);
  }

  @Timeout(SHORT)
  async reserve(id: number) {
    return this.ask('reserve', id, SHORT);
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
  product(@Param('id') id: string) {
    return this.page(
      id,
      [this.catalog, 'details'],
      [this.prices, 'rates', 'quote'],
      [this.stock, 'level', 'similar'],
    );
  }

  @Get('search/:id')
  search(@Param('id') id: string) {
    return this.page(id, [this.catalog, 'search', 'facets']);
  }

  @Get('carts/:id')
  cart(@Param('id') id: string) {
    return this.page(
      id,
      [this.carts, 'items', 'shipping', 'coupon'],
      [this.prices, 'tax'],
      [this.stock, 'reserve'],
    );
  }

  @Get('accounts/:id')
  account(@Param('id') id: string) {
    return this.page(id, [this.accounts, 'profile', 'orders']);
  }

  @Get('reports/:id')
  report(@Param('id') id: string) {
    return this.page(id);
  }

  /** Loads the session, and then calls these methods in turn. */
  private async page(id: string, ...needs: [Client, ...string[]][]): Promise<string[]> {
    this.dependency.arrivals++;
    // The requests of a step begin their work at one moment, however far apart they arrive.
    await new Promise((resolve) => setTimeout(resolve, 1));
    const parts: string[] = [];
    for (const [client, ...methods] of [[this.accounts, 'session'] as const, ...needs]) {
      for (const method of methods) {
        const name = `${client.constructor.name}.${method}`;
        parts.push(await this.dependency.watch(name, () => client[method](Number(id))));
      }
    }
    return parts;
  }
}

/** Starts an instance on that loopback port, and gives what stops it. */
export async function startShop(port: number, dependency: Dependency, options?: TimeboxModuleOptions) {
  @Module({
    imports: [TimeboxModule.forRoot({ ...options, metrics: { path: '/metrics', registry: new Registry() } })],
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
