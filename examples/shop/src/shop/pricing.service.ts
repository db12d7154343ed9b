import { Injectable, ServiceUnavailableException } from '@nestjs/common';
import { Fallback, Retryable, StaleOnError, Timeout, UsePolicy } from 'nestjs-timebox';
import { SupplierClient } from './supplier.client.js';

export interface Price {
  cents: number;
  /** On the clock of `performance.now()`. */
  fetchedAt: number;
}

@Injectable()
export class PricingService {
  constructor(private readonly supplier: SupplierClient) {}

  @UsePolicy('supplier')
  @Timeout('500ms')
  @Retryable({ maxAttempts: 3, delay: '50ms' })
  @StaleOnError({ key: (sku: string) => sku, maxAge: '1h' })
  @Fallback('noPrice')
  async price(sku: string): Promise<Price> {
    const { cents } = await this.supplier.price(sku);
    return { cents, fetchedAt: performance.now() };
  }

  /** For a product with no price of the last hour. */
  noPrice(error: unknown): never {
    throw new ServiceUnavailableException('No price is known', { cause: error });
  }
}
