import { jest } from '@jest/globals';
import { Controller, Get, Inject, Injectable, NotFoundException } from '@nestjs/common';
import { CircuitBreaker, Fallback, sleep, Timeout, type TimeboxModuleOptions } from 'nestjs-timebox';
import { TimeboxStatusModule } from 'nestjs-timebox/status';
import { startApp } from '../support/app.js';

@Injectable()
class Supplier {
  isDown = false;

  @Timeout('1m')
  async stock() {
    if (this.isDown) await sleep(60_000);
  }

  @Fallback({ value: 0 })
  @CircuitBreaker({ name: 'supplier', minimumCalls: 5, openFor: '1h' })
  @Timeout('1m')
  async price() {
    if (this.isDown) throw new Error('down');
    return 1;
  }

  @Timeout('1m')
  async find() {
    throw new NotFoundException();
  }
}

/** None of its routes is decorated. */
@Controller()
class Shop {
  constructor(@Inject(Supplier) private readonly supplier: Supplier) {}

  @Get('stock/:sku')
  stock() {
    return this.supplier.stock();
  }

  @Get('price/:sku')
  price() {
    return this.supplier.price();
  }

  @Get('missing')
  missing() {
    return this.supplier.find();
  }
}

/** Pair it with `jest.restoreAllMocks()`, since `skip` moves the clock. */
export async function startShop(timebox: TimeboxModuleOptions = {}) {
  const started = await startApp({
    timebox: { metrics: false, ...timebox },
    imports: [TimeboxStatusModule.forRoot({ public: true })],
    controllers: [Shop],
    providers: [Supplier],
  });
  const realNow = performance.now.bind(performance);
  let skipped = 0;
  const data = async (): Promise<any> => (await started.fetch('/status?part=data')).json();
  return Object.assign(started, {
    supplier: started.app.get(Supplier),
    data,
    /** Resolves with the statuses that were answered. */
    async get(path: string, times = 20) {
      const answers = await Promise.all(Array.from({ length: times }, () => started.fetch(path)));
      return [...new Set(answers.map(({ status }) => status))];
    },
    /** Lets time pass with no traffic, between two readings. */
    async skip(ms: number) {
      await data();
      skipped += ms;
      jest.spyOn(performance, 'now').mockImplementation(() => realNow() + skipped);
      await data();
    },
  });
}
