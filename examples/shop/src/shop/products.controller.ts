import { Controller, Get, Param } from '@nestjs/common';
import { PricingService } from './pricing.service.js';
import { type Stock, StockService } from './stock.service.js';

@Controller('products/:sku')
export class ProductsController {
  constructor(
    private readonly pricing: PricingService,
    private readonly stocks: StockService,
  ) {}

  @Get('price')
  async price(
    @Param('sku') sku: string,
  ): Promise<{ sku: string; cents: number; source: 'supplier' | 'cache' }> {
    const askedAt = performance.now();
    const { cents, fetchedAt } = await this.pricing.price(sku);
    return { sku, cents, source: fetchedAt < askedAt ? 'cache' : 'supplier' };
  }

  @Get('stock')
  stock(@Param('sku') sku: string): Promise<Stock> {
    return this.stocks.stock(sku);
  }
}
