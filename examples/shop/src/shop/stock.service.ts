import { Injectable } from '@nestjs/common';
import { SupplierClient } from './supplier.client.js';

export interface Stock {
  sku: string;
  units: number;
}

@Injectable()
export class StockService {
  constructor(private readonly supplier: SupplierClient) {}

  /** Has no decorator: the module's `requestTimeout` still limits it, and cancels its request. */
  async stock(sku: string): Promise<Stock> {
    const { units } = await this.supplier.stock(sku);
    return { sku, units };
  }
}
