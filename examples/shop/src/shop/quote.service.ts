import { Injectable } from '@nestjs/common';
import { Monitor, sleep, Timeout } from 'nestjs-timebox';
import { Audited } from './audit.aspect.js';
import { PricingService } from './pricing.service.js';

export interface Quote {
  sku: string;
  cents: number;
}

@Injectable()
export class QuoteService {
  constructor(private readonly pricing: PricingService) {}

  /** Always slow, so that its tree is in the log and on the status page. */
  @Audited({ action: 'quote' })
  @Monitor({ slowerThan: '200ms' })
  async quote(sku: string): Promise<Quote> {
    const { cents } = await this.pricing.price(sku);
    return { sku, cents: cents + (await this.postage()) };
  }

  /** Stands for a carrier's slow API. */
  @Timeout('1s')
  async postage(): Promise<number> {
    await sleep('250ms');
    return 495;
  }
}
