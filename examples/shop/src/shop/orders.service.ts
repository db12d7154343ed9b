import { Injectable } from '@nestjs/common';
import { Timeout } from 'nestjs-timebox';
import { SupplierClient } from './supplier.client.js';

export interface Order {
  id: number;
}

@Injectable()
export class OrdersService {
  private lastId = 0;

  constructor(private readonly supplier: SupplierClient) {}

  /** The timeout fails the payment's request. With `cleanUpTimeout`, that of the catch block is still sent. */
  @Timeout('500ms')
  async place(): Promise<Order> {
    const id = ++this.lastId;
    try {
      await this.supplier.reserve(id);
      await this.supplier.pay(id);
    } catch (error) {
      await this.supplier.release(id);
      throw error;
    }
    return { id };
  }
}
