import { Injectable, ServiceUnavailableException } from '@nestjs/common';
import { Fallback, Retryable, Timeout, UsePolicy } from 'nestjs-timebox';
import { SupplierClient } from './supplier.client.js';

export interface Price {
  sku: string;
  cents: number;
  source: 'supplier' | 'cache';
}

@Injectable()
export class PricingService {
  /** At most one entry for each product that the supplier sells. */
  private readonly lastKnownCents = new Map<string, number>();

  constructor(private readonly supplier: SupplierClient) {}

  @UsePolicy('supplier')
  @Timeout('500ms')
  @Retryable({ maxAttempts: 3, delay: '50ms' })
  @Fallback('cachedPrice')
  async price(sku: string): Promise<Price> {
    const { cents } = await this.supplier.price(sku);
    this.lastKnownCents.set(sku, cents);
    return { sku, cents, source: 'supplier' };
  }

  cachedPrice(error: unknown, sku: string): Price {
    const cents = this.lastKnownCents.get(sku);
    if (cents === undefined) {
      throw new ServiceUnavailableException('No price is known yet', { cause: error });
    }
    return { sku, cents, source: 'cache' };
  }
}
