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

  async reserve(order: number): Promise<void> {
    await this.send('PUT', `/reservations/${String(order)}`);
  }

  async release(order: number): Promise<void> {
    await this.send('DELETE', `/reservations/${String(order)}`);
  }

  async pay(order: number): Promise<void> {
    await this.send('PUT', `/payments/${String(order)}`);
  }

  /** Passes no signal: `TimeboxBindModule` cancels it. `currentSignal()` would fail a clean-up, since it stays aborted. */
  private async send(method: string, path: string): Promise<void> {
    await ensureOk(await fetch(this.baseUrl + path, { method }));
  }

  private async get<T>(path: string, sku: string): Promise<T> {
    const url = `${this.baseUrl}${path}?sku=${encodeURIComponent(sku)}`;
    // The signal turns a timeout into a closed connection, also without `TimeboxBindModule`.
    const response = await fetch(url, { signal: currentSignal() });
    if (response.status === 404) {
      // A client error is neither retried nor given a fallback.
      throw new NotFoundException('No such product');
    }
    await ensureOk(response);
    return (await response.json()) as T;
  }
}
