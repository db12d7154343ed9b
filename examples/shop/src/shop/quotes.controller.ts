import { Controller, Get, Param } from '@nestjs/common';
import { type Quote, QuoteService } from './quote.service.js';

@Controller('products/:sku')
export class QuotesController {
  constructor(private readonly quotes: QuoteService) {}

  @Get('quote')
  quote(@Param('sku') sku: string): Promise<Quote> {
    return this.quotes.quote(sku);
  }
}
