import { Controller, Get, Param } from '@nestjs/common';
import { type Price, PricingService } from './pricing.service.js';
import { type Stock, StockService } from './stock.service.js';

@Controller('products/:sku')
export class ProductsController {
  constructor(
    private readonly pricing: PricingService,
    private readonly stocks: StockService,
  ) {}

  @Get('price')
  price(@Param('sku') sku: string): Promise<Price> {
    return this.pricing.price(sku);
  }

  @Get('stock')
  stock(@Param('sku') sku: string): Promise<Stock> {
    return this.stocks.stock(sku);
  }
}
