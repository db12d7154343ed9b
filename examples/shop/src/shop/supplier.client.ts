import { NotFoundException } from '@nestjs/common';
import { currentSignal, ensureOk } from 'nestjs-timebox';

/** Talks to the supplier. It sets no limit itself: it obeys that of whoever calls it. */
export class SupplierClient {
  constructor(private readonly baseUrl: string) {}

  async price(sku: string): Promise<{ cents: number }> {
    return this.get('/price', sku);
  }

  async stock(sku: string): Promise<{ units: number }> {
    return this.get('/stock', sku);
  }

  private async get<T>(path: string, sku: string): Promise<T> {
    const url = `${this.baseUrl}${path}?sku=${encodeURIComponent(sku)}`;
    // The signal is what turns a timeout into a closed connection.
    const response = await fetch(url, { signal: currentSignal() });
    if (response.status === 404) {
      // A client error is neither retried nor given a fallback.
      throw new NotFoundException('No such product');
    }
    await ensureOk(response);
    return (await response.json()) as T;
  }
}
