// As it was written before anyone thought of timeouts. It must import nothing of this library.
import { Inject, Injectable } from '@nestjs/common';
import type { Pool, PoolClient } from 'pg';

@Injectable()
export class OrdersService {
  constructor(
    @Inject('POOL') private readonly pool: Pool,
    @Inject('FETCH') private readonly fetch: typeof globalThis.fetch,
    @Inject('PROVIDER_URL') private readonly providerUrl: string,
  ) {}

  async place(id: number, paymentKey = `order-${id}`): Promise<string> {
    let client: PoolClient | undefined;
    try {
      client = await this.pool.connect();
      await client.query('select pg_advisory_lock($1)', [id]);
      await this.pay(client, id, paymentKey);
      void this.mail(id);
      return 'paid';
    } catch (error) {
      // With no look at the status, so a clean-up that came late would undo a later attempt's work.
      await (client ?? this.pool).query("update orders set status = 'failed' where id = $1", [id]);
      throw error;
    } finally {
      await client?.query('select pg_advisory_unlock($1)', [id]);
      client?.release();
    }
  }

  private async pay(client: PoolClient, id: number, key: string): Promise<void> {
    try {
      await client.query('begin');
      await client.query("update orders set status = 'reserved' where id = $1", [id]);
      const response = await this.fetch(`${this.providerUrl}/charges/${id}`, {
        method: 'POST',
        headers: { 'Idempotency-Key': key },
      });
      const { charge } = (await response.json()) as { charge: string };
      await client.query("update orders set status = 'paid', charge = $2 where id = $1", [id, charge]);
      await client.query('commit');
    } catch (error) {
      await client.query('rollback');
      throw error;
    }
  }

  private async mail(id: number): Promise<void> {
    const response = await this.fetch(`${this.providerUrl}/mails/${id}`, { method: 'POST' });
    await response.text();
  }
}
