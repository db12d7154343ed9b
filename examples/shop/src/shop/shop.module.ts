import { type DynamicModule, Module } from '@nestjs/common';
import { TimeboxModule } from 'nestjs-timebox';
import { PricingService } from './pricing.service.js';
import { ProductsController } from './products.controller.js';
import { StockService } from './stock.service.js';
import { SupplierClient } from './supplier.client.js';

@Module({
  imports: [TimeboxModule.forRoot({ requestTimeout: '2s', metrics: { path: '/metrics' } })],
  controllers: [ProductsController],
  providers: [PricingService, StockService],
})
export class ShopModule {
  static register(supplierUrl: string): DynamicModule {
    return {
      module: ShopModule,
      providers: [{ provide: SupplierClient, useValue: new SupplierClient(supplierUrl) }],
    };
  }
}
