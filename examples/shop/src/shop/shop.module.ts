import { type DynamicModule, Module } from '@nestjs/common';
import { TimeboxModule } from 'nestjs-timebox';
import { TimeboxBindModule } from 'nestjs-timebox/bind';
import { TimeboxStatusModule } from 'nestjs-timebox/status';
import { AuditLog } from './audit-log.js';
import { AuditAspect } from './audit.aspect.js';
import { AuditController } from './audit.controller.js';
import { OrdersController } from './orders.controller.js';
import { OrdersService } from './orders.service.js';
import { PricingService } from './pricing.service.js';
import { ProductsController } from './products.controller.js';
import { QuoteService } from './quote.service.js';
import { QuotesController } from './quotes.controller.js';
import { StockService } from './stock.service.js';
import { SupplierClient } from './supplier.client.js';

@Module({
  imports: [
    TimeboxModule.forRoot({
      requestTimeout: '2s',
      // After a timeout, a catch or finally block has this long for its own requests.
      cleanUpTimeout: '1s',
      policies: {
        // Every method that uses this policy shares one breaker, one bulkhead and one quota.
        supplier: {
          circuitBreaker: { window: { calls: 10 }, openFor: '2s' },
          bulkhead: { maxConcurrent: 5, maxQueue: 10 },
          rateLimit: { limit: 50, maxWait: '100ms' },
        },
      },
      metrics: { path: '/metrics' },
    }),
    // A timeout now closes the connection of any HTTP request that was made under it. The shop has no database.
    TimeboxBindModule.forRoot({ sql: false }),
    // Public because the shop listens on loopback alone. Anywhere else, give it `guards`.
    TimeboxStatusModule.forRoot({ public: true }),
  ],
  controllers: [AuditController, OrdersController, ProductsController, QuotesController],
  providers: [AuditAspect, AuditLog, OrdersService, PricingService, QuoteService, StockService],
})
export class ShopModule {
  static register(supplierUrl: string): DynamicModule {
    return {
      module: ShopModule,
      providers: [{ provide: SupplierClient, useValue: new SupplierClient(supplierUrl) }],
    };
  }
}
